"""Keep compiled programs on disk, so that a command's second run starts at once."""

import os
import warnings
from pathlib import Path

import jax


def keep_compiled_programs() -> None:
    """Use the user's cache folder, unless JAX_COMPILATION_CACHE_DIR has chosen another."""
    # A full disk or a damaged entry costs one compilation, and is no concern of the user's.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxdet"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # no home, or a read-only one
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
