"""The one-time code with which a party joins: who it will be, where to ask, and who must answer."""

import base64
import re
from dataclasses import dataclass, field
from hashlib import sha256

from hushpath.protocol.errors import InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.identity.keys import KEY_BYTES, PeerId, label

FORMAT = 1
SECRET_BYTES = 16
PREFIX = re.compile(r"hushpath(\d{1,6}):")
_CHECK_BYTES = 2
_ROLES = {str(role): role for role in Role if role is not Role.AUTHORITY}
_FORM = re.compile(
    rf"hushpath{FORMAT}:({'|'.join(_ROLES)}):([A-Za-z0-9][A-Za-z0-9._-]{{0,63}})"
    r"@([^\s/]{3,300})/([A-Za-z2-7]{80})"
)


@dataclass(frozen=True, slots=True)
class Code:
    role: Role
    name: str
    # The authority's, as tcp://HOST:PORT.
    address: str
    # The authority's transport key. Nobody without its private half can read the request.
    authority: PeerId
    secret: bytes = field(repr=False)

    def text(self) -> str:
        head = f"hushpath{FORMAT}:{self.role!s}:{self.name}@{self.address.removeprefix('tcp://')}/"
        body = self.authority + self.secret
        # Only so that a slip in copying is not taken for a false authority.
        check = sha256(label("code") + head.encode() + body).digest()[:_CHECK_BYTES]
        return head + base64.b32encode(body + check).decode()

    @classmethod
    def parse(cls, text: str) -> "Code":
        """No error quotes the text, which may hold a secret."""
        text = text.strip()
        prefix = PREFIX.match(text)
        if prefix is None:
            raise InputError(f"that is not a code: one starts with hushpath{FORMAT}:")
        if int(prefix[1]) != FORMAT:
            raise InputError(f"the code has format {prefix[1]}: upgrade Hushpath to use it")
        if text.isprintable() and (parts := _FORM.fullmatch(text)):
            role, name, address, packed = parts.groups()
            body = base64.b32decode(packed.upper())[:-_CHECK_BYTES]
            code = cls(_ROLES[role], name, f"tcp://{address}", body[:KEY_BYTES], body[KEY_BYTES:])
            if code.text().endswith(packed.upper()):
                return code
        raise InputError("the code is cut short or mistyped: copy it again, whole")
