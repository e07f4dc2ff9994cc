"""The lock that lets one thread at a time into the HDF5 and netCDF libraries.

Neither C library is thread-safe, even on separate files, and netCDF4 calls them without the GIL.
Hold the lock to open, list, read, write or close any file of theirs.
"""

import threading

HDF5_LOCK = threading.RLock()
