"""Where the operator's token is kept."""

import os
from pathlib import Path

from densecell_client.errors import InvalidInputError

TOKEN_VARIABLE = "DENSECELL_OPERATOR_TOKEN"
TOKEN_FILE = "operator-token"


def find_operator_token(data_dir: Path) -> str | None:
    if (token := os.environ.get(TOKEN_VARIABLE)) is not None:
        return token.strip()
    try:
        return (data_dir / TOKEN_FILE).read_text("utf-8-sig").strip()
    except FileNotFoundError:
        return None
    except (OSError, UnicodeError) as error:
        raise InvalidInputError(f"cannot read '{data_dir / TOKEN_FILE}': {error}") from error
