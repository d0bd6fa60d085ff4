"""Saving looks at xarray's cache of open files, which is private, and can do without it."""

import gc

import xarray as xr

from xsv.labelled.conventions.saving import close_forgotten_files


def test_xarray_still_has_its_cache_of_files():
    # If this fails, saving still works, but every lazy save pays for a garbage collection.
    assert len(xr.backends.file_manager.FILE_CACHE) >= 0


def test_without_the_cache_forgotten_files_are_always_closed(monkeypatch):
    collections = []
    with monkeypatch.context() as patch:
        patch.delattr(xr.backends, "file_manager")
        patch.setattr(gc, "collect", lambda: collections.append(True))
        close_forgotten_files()
    assert collections
