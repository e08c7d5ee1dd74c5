"""Defines the setting that says where a secret is kept."""

import os
from pathlib import Path
from typing import Self

from pydantic import model_validator

from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.core.settings_base import FilePath, Section


class Secret(Section):
    """Says where a secret is kept. site.toml never holds one."""

    env: str | None = None
    file: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_literal(cls, value: object) -> object:
        if not isinstance(value, dict):
            raise ValueError(
                'keep it out of this file: write { env = "NAME" } or { file = "PATH" }'
            )
        return value

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self

    def read(self, folder: Path) -> str:
        """Return the secret. A file's path starts from `folder`."""
        if self.file is not None:
            return read_text(folder / self.file).strip("\n")
        value = os.environ.get(self.env or "")
        if not value:
            raise PvbedError(
                f"The environment variable {self.env}, named in site.toml, is not set."
            )
        return value
