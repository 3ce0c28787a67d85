"""A subject policy in Python: CN is the entry's name in capitals, and O is the configuration."""

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports.types import Manifest, Name, NamePart, Refusal, Request

organization: str = ""


class SubjectPolicy(exports.SubjectPolicy):
    def configure(self, text: str) -> Manifest:
        global organization
        organization = text.strip()
        return Manifest("Names people in capitals", attributes=["cn"], evaluator_calls=[], warnings=[])

    def subject(self, request: Request) -> Name:
        for attribute in request.context.entry.attributes:
            name = attribute.values[0].decode().upper()
            return Name([[NamePart("CN", name)], [NamePart("O", organization)]])
        raise Err(Refusal("missing_attribute", "the directory entry has no `cn`"))
