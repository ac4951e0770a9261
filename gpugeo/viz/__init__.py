"""Pictures and HTML reports of stored runs.

Matplotlib is slow to import, so each function that needs it imports it when called.
"""
