from tests.commands import parts, read, refusal, run  # noqa: F401
