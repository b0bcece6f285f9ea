"""Keeps a visit's downloads for as long as it needs them. This reaches into Streamlit's runtime.

The end of anyone's run sweeps away the files that no session refers to. That includes a file that has been made and
not yet fetched, and the buttons of a page that is running again. So a visit refers to those under names of its own.
"""

from pathlib import PurePosixPath

from streamlit import runtime
from streamlit.runtime.media_file_manager import MediaFileManager

_execute = MediaFileManager.execute_deferred


def _made_for(session_id: str) -> str:
    return f"{session_id} made"


def _shown_to(session_id: str) -> str:
    return f"{session_id} shown"


def _make_and_keep(manager: MediaFileManager, file_id: str) -> str:
    """Each button's last file is kept."""
    with manager._lock:
        button = manager._deferred_callables[file_id]
        # If the visit is released while the file is made, this is no longer the manager's, and keeps nothing.
        kept = manager._files_by_session_and_coord[_made_for(button["session_id"])]
    while True:  # A sweep can come between the making and the keeping.
        address = _execute(manager, file_id)
        with manager._lock:
            if (made := PurePosixPath(address).stem) in manager._file_metadata:
                kept[button["coordinates"]] = made
                return address


MediaFileManager.execute_deferred = _make_and_keep  # type: ignore[method-assign,assignment]


def keep_those_shown(session_id: str) -> None:
    """The buttons of the run that is ending stay on screen until the next one ends."""
    if runtime.exists():
        manager = runtime.get_instance().media_file_mgr
        with manager._lock:
            references = manager._files_by_session_and_coord
            references[_shown_to(session_id)] = references.get(session_id, {})


def release(session_id: str) -> None:
    manager = runtime.get_instance().media_file_mgr
    # The buttons go first, so that no new file can be asked for.
    for holder in (session_id, _shown_to(session_id), _made_for(session_id)):
        manager.clear_session_refs(holder)
        manager.remove_orphaned_files()
    # One sweep only marks a file, and the next removes it.
    manager.remove_orphaned_files()
