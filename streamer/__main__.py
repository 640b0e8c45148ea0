import atexit
import gc
import io
import sys


def main() -> None:
    # Much of a lookup's time would go into searching modules for garbage: while importing them, and at exit.
    gc.disable()
    from .cli import app

    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # ids come in any script, whatever the locale
    app(prog_name="slant")


if __name__ == "__main__":
    main()
