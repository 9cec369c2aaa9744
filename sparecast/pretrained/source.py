"""Where a checkpoint comes from: a folder, or the Hugging Face hub. Only its configuration and safetensors are read."""

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from sparecast.core.errors import BundleError, InputError, quoted
from sparecast.core.pretrained import CHRONOS_2, PREFIX

CONFIG_FILE, WEIGHTS_FILE = "config.json", "model.safetensors"
_HUB_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@([\w.-]+))?", re.A)


@dataclass(frozen=True)
class Folder:
    path: Path
    published = revision = credit = None

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def identity(self) -> str:
        return str(self.path)

    def stamp(self) -> str:
        """It changes when a file does."""
        states = (file.stat() for file in self.files())
        return " ".join(f"{state.st_size} {state.st_mtime_ns} {state.st_ctime_ns}" for state in states)

    def files(self) -> list[Path]:
        """The configuration, and then the weights, which may be in several files."""
        config, whole = self.path / CONFIG_FILE, self.path / WEIGHTS_FILE
        weights = [whole] if whole.is_file() else sorted(self.path.glob("model-*.safetensors"))
        if not (config.is_file() and weights):
            raise BundleError(
                f"{self.path} has no {WEIGHTS_FILE if config.is_file() else CONFIG_FILE}. Name a folder that holds a "
                f"whole Chronos-2 model as {CONFIG_FILE} and {WEIGHTS_FILE}. Merge any LoRA adapter into it first."
            )
        return [config, *weights]

    def discard(self, files: list[Path]) -> None:
        """A user's files stay, whatever is wrong with them."""


@dataclass(frozen=True)
class Hub:
    """A `repository` whose files have these SHA-256 `checksums`, if they are known."""

    repository: str
    revision: str = "main"
    credit: str | None = None
    checksums: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def named(cls, repository: str, revision: str | None) -> Self:
        is_pinned = repository == PINNED.repository and revision in (None, PINNED.revision)
        return cls(**vars(PINNED)) if is_pinned else cls(repository, revision or "main")

    @property
    def name(self) -> str:
        return self.repository.partition("/")[2]

    @property
    def published(self) -> str:
        return f"https://huggingface.co/{self.repository}"

    @property
    def identity(self) -> str:
        return f"{self.repository}@{self.revision}"

    def stamp(self) -> str:
        return ""

    def files(self) -> list[Path]:
        """As `Folder.files`. They are downloaded, unless the hub's cache has them."""
        return [self._checked(name) for name in (CONFIG_FILE, WEIGHTS_FILE)]

    def discard(self, files: list[Path]) -> None:
        """Take files out of the hub's cache, so that the next try fetches them again."""
        for file in files:
            with suppress(OSError):
                file.resolve().unlink()
                file.unlink(missing_ok=True)

    def _checked(self, name: str) -> Path:
        for _ in range(2):  # the first may be a damaged copy in the cache
            with (path := self._download(name)).open("rb") as file:
                if (
                    name not in self.checksums
                    or hashlib.file_digest(file, "sha256").hexdigest() == self.checksums[name]
                ):
                    return path
            self.discard([path])
        raise BundleError(
            f"The download of {name} from {self.repository} is not the file that was published, and was deleted. "
            "Check any proxy or mirror (HF_ENDPOINT), and try again."
        )

    def _download(self, name: str) -> Path:
        os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")  # the client reads this when it is imported
        from huggingface_hub import hf_hub_download

        try:
            return Path(hf_hub_download(self.repository, name, revision=self.revision))
        except Exception as error:  # its errors, its HTTP library's and the disk's have no common base
            responses = (getattr(cause, "response", None) for cause in (error, error.__cause__))
            is_refused = any(getattr(response, "status_code", None) in (401, 403, 404) for response in responses)
            remedy = (
                "Check the name, and set HF_TOKEN if the model is private."
                if is_refused
                else "Check the network and the free space, and try again."
            )
            raise BundleError(
                f"Cannot download {name} of {self.repository} from the Hugging Face hub: {quoted(error, 160)}. "
                f"{remedy} With no network, copy {CONFIG_FILE} and {WEIGHTS_FILE} into a folder, and name it as "
                f"{PREFIX}FOLDER."
            ) from None


PINNED = Hub(
    "amazon/chronos-2",
    "915ec4364a8c2ad819c5cbfaf17fb092943969b0",
    "Chronos-2 is by Ansari and others at Amazon, under the Apache License 2.0: "
    "https://www.apache.org/licenses/LICENSE-2.0",
    {
        CONFIG_FILE: "ef1143bfdc9c0376d9a056eefca46cb4b1ec3d0ffacd541ff56feb40fb708031",
        WEIGHTS_FILE: "ddcda3c7508bf2528087723e98a20707cc04b7f370ae275a9fd88078ddba4f42",
    },
)


def source_named(name: str) -> Folder | Hub:
    """What looks like a path on this machine is never sent to the hub."""
    if name == CHRONOS_2:
        return PINNED
    given = name.removeprefix(PREFIX)
    with suppress(OSError, ValueError, RuntimeError):
        if given and (path := Path(given).expanduser()).is_dir():
            return Folder(path.resolve())
        if (match := _HUB_NAME.fullmatch(given)) and not path.parent.exists():
            return Hub.named(*match.groups())
    raise InputError(
        f"{quoted(name, 200)} names no pretrained model. Use {CHRONOS_2}, or {PREFIX} and a checkpoint's folder or its "
        "name on the Hugging Face hub, as in owner/model."
    )


def with_absolute_path(name: str) -> str:
    """For a process that has another working folder."""
    return f"{PREFIX}{source.path}" if isinstance(source := source_named(name), Folder) else name
