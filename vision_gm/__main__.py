"""``python -m vision_gm`` is the ``vision-gm`` command."""

from vision_gm.cli import main

if __name__ == "__main__":
    main()
