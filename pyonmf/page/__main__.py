"""Started by stage/page.py, which it talks to through a pipe."""

import asyncio

from pyonmf.page.server import main

if __name__ == "__main__":
    asyncio.run(main())
