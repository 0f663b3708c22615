"""One of the processes among which `pyonmf transcribe` shares its files."""

from pyonmf.child import parent_pipe
from pyonmf.cli.main import prepare_process
from pyonmf.cli.transcribe import transcribe_one

if __name__ == "__main__":
    prepare_process()
    pipe = parent_pipe()
    for arguments, job in pipe:
        pipe.send(transcribe_one(arguments, False, job))
