method: mumps
