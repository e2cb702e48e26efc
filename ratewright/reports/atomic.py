"""Write files whole or not at all, so that a failed run leaves earlier output as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ratewright.errors import RatewrightError

PathLike = str | os.PathLike[str]

# Inside `together`: the finished temporary file of each destination.
_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


def as_path(path: PathLike) -> Path:
    """Check that `path` is a file name, and expand a leading ``~``."""
    if not isinstance(path, str | os.PathLike) or not str(path).strip() or "\0" in str(path):
        given = f"{path!r:.60}" if isinstance(path, str | None) else f"a {type(path).__name__}"
        raise RatewrightError(f"Give the name of the file to write, not {given}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on a name like "~a.csv")


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path that replaces `path` when the block ends without an error.

    The temporary file has the same folder and suffix. Missing folders are made, and an error of
    the operating system becomes a `RatewrightError`.
    """
    target = Path(os.path.realpath(as_path(path)))
    with together(), _explaining(target):
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            raise RatewrightError(f"Cannot write '{path}': it is {kind}. Give a file name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = _beside(target)
        try:
            temporary.touch()
            yield temporary
            if target.exists():
                with suppress(OSError):  # Some network drives keep no permissions.
                    shutil.copymode(target, temporary)
        except BaseException:
            _discard(temporary)
            raise
        waiting = _waiting.get()
        assert waiting is not None
        if target in waiting:
            _discard(waiting[target])
        waiting[target] = temporary


@contextmanager
def together() -> Iterator[None]:
    """Hold back every file written through `writing` in the block, then publish all or none."""
    if _waiting.get() is not None:
        yield
        return
    waiting: dict[Path, Path] = {}
    token = _waiting.set(waiting)
    try:
        yield
        _publish(waiting)
    finally:
        _waiting.reset(token)
        for temporary in waiting.values():
            _discard(temporary)


def _publish(waiting: dict[Path, Path]) -> None:
    earlier: dict[Path, Path] = {}
    published: list[Path] = []
    try:
        for target, temporary in waiting.items():
            with _explaining(target):
                if len(waiting) > 1 and target.is_file():
                    earlier[target] = target.replace(_beside(target))
                temporary.replace(target)
            published.append(target)
    except BaseException:
        for target in set(published) - set(earlier):
            _discard(target)
        for target, kept in earlier.items():
            with suppress(OSError):
                kept.replace(target)
        raise
    for kept in earlier.values():
        _discard(kept)


@contextmanager
def _explaining(target: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise RatewrightError(
            f"Cannot write '{target}': permission was refused. If it is open in Excel or another "
            "program, close it; otherwise choose a place that you may write to."
        ) from error
    except (FileExistsError, NotADirectoryError) as error:
        raise RatewrightError(
            f"Cannot write '{target}': part of that path is a file, not a folder. Choose another."
        ) from error
    except OSError as error:
        raise RatewrightError(
            f"Cannot write '{target}': {error.strerror or error}. Mend that or choose another path."
        ) from error


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}")


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
