import atexit
import gc
import io
import sys

from .runtime.allocator import prepare_allocators


def main() -> None:
    prepare_allocators("".join(sys.argv[1:2]))
    # Much of a lookup's time would go into searching modules for garbage: while importing them, and at exit.
    gc.disable()
    from .cli import app_for

    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # ids come in any script, whatever the locale
    app_for(sys.argv[1:])(prog_name="slant")


if __name__ == "__main__":
    main()
