import atexit
import gc


def main() -> None:
    # Much of a lookup's time would go into searching modules for garbage: while importing them, and at exit.
    gc.disable()
    from .cli import app

    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    app(prog_name="slant")


if __name__ == "__main__":
    main()
