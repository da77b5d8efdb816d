"""What runs: the commands, the stream's workers, the simulator and the local stack."""

import os

# Polars reads this when it is imported. With few arenas, one thread reuses the large buffers that another has freed,
# where otherwise the kernel would clear fresh pages for it.
os.environ.setdefault("_RJEM_MALLOC_CONF", f"narenas:{max((os.cpu_count() or 1) // 2, 1)},oversize_threshold:0")
