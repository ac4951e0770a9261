"""The equations: flow, heat and the laws that join them."""
