"""The command line's persistent cache of compiled programs."""

import os
import platform
from pathlib import Path

from platformdirs import user_cache_path

VARIABLE = "BAYESVAR_CACHE"
# JAX's own threshold of a second would leave out most of the smaller programs.
SHORTEST_COMPILE_SECONDS = 0.0


def use_cache(wanted: bool = True) -> None:
    """Keep compiled programs for this user and host. A folder that cannot be written is skipped."""
    import jax

    setting = os.environ.get(VARIABLE, "")
    if not wanted or setting == "off":
        jax.config.update("jax_enable_compilation_cache", False)
        return
    # Machine code suits one processor, and a home folder may be shared by many.
    host = f"{platform.node()}-{platform.machine()}"
    folder = (Path(setting) if setting else user_cache_path("bayesvar")) / host
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", SHORTEST_COMPILE_SECONDS)
