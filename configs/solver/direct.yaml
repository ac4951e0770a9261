method: direct
