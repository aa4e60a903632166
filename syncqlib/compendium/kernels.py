"""Jupyter kernels that run this very interpreter."""

import os
import subprocess
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

# Kernels run side by side, and idle BLAS threads would spin on each other's cores.
_ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1"}


def start_kernel(folder: Path, variables: dict[str, str], **options: Any) -> KernelManager:
    """A quiet kernel in ``folder``, with more environment ``variables``."""
    # With no kernel folders to search, "python3" cannot be one that the user has installed.
    specs = KernelSpecManager(kernel_dirs=[])
    kernel = KernelManager(kernel_name="python3", kernel_spec_manager=specs, **options)
    kernel.start_kernel(
        cwd=folder,
        env=_ONE_BLAS_THREAD | dict(os.environ) | {"SYNCQ_PROGRESS": "0"} | variables,
        extra_arguments=["--HistoryManager.enabled=False"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    return kernel
