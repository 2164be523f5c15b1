"""The layout of the store. Scripts get their keys from here too."""

from enum import StrEnum

STORE_FORMAT = 3  # 3: reports have named facts and groups, and plans' inputs the powers that they started from


class Shared(StrEnum):
    FORMAT = "densecell:format"  # STORE_FORMAT of the data
    COUNTER = "densecell:counter"  # source of grant numbers, epochs and revisions, so none is ever used twice
    NETWORKS = "densecell:networks"  # sorted set of ids, for paging
    DUE = "densecell:due"  # network -> when it next needs a planner
    WORKERS = "densecell:workers"  # planner -> when it was last seen
    SOLVE_TIMES = "densecell:solve-times"  # histogram, kept here because planners serve no HTTP
    PROBE = "densecell:probe"  # written to learn whether the store takes writes
    ANSWER = "densecell:answer:"  # + request id: a planner's answer, until the API collects it
    EVENTS = "densecell:events"  # publish/subscribe channel
    DOUBT = "densecell:doubt"  # since_ms, reason: when the store was last found to have perhaps gone back in time
    CONTINUITY = "densecell:continuity"  # which server the data was last seen on
    CLOCK = "densecell:clock"  # offset_ms from the server's clock to the store's time; seen_ms, the latest one noted
    NAMED_TOKENS = "densecell:named-tokens"  # SHA-256 of a viewer's or an operator's token -> JSON
    TOKEN_NAMES = "densecell:token-names"  # name -> that SHA-256
    CHANGE_LOG = "densecell:change-log"  # sorted set of events, by id: named tokens, and networks that come and go
    LOG_BYTES = "densecell:log-bytes"  # log -> its size
    STAGED = "densecell:staged:"  # + a large write's id and part: its configs or reports, until they are swapped in
    CLAIM = "densecell:claim:"  # + network: the worker that is taking its turn


class Part(StrEnum):
    """One network's keys."""

    STATE = "state"  # settings, counters and the planner's bookkeeping
    CELLS = "cells"  # sorted set of ids, for paging
    CONFIGS = "configs"  # cell -> JSON
    TOKENS = "tokens"  # cell -> SHA-256 of its token
    REPORTS = "reports"  # cell -> packed report
    REPORTED = "reported"  # cell -> time of receipt, 0 for none
    REQUESTS = "requests"  # list of operators' requests that wait for a planner
    SUMMARIES = "summaries"  # plan version -> JSON
    DOCUMENTS = "documents"  # plan version -> JSON
    INPUTS = "inputs"  # plan version -> packed snapshot
    PIECES = "pieces"  # the pieces of documents and inputs that are too large for one command
    DRAFT_PIECES = "draft_pieces"  # set of the pieces of a plan that is not published yet
    DRAFT_TARGETS = "draft_targets"  # its targets
    TARGETS = "targets"  # cell -> its part of the latest plan, as in publication.py
    RATES = "rates"  # cell -> its rate in the latest plan
    SETTLED = "settled"  # cell in the latest plan -> until when it holds that plan's powers, 0 for not yet
    DISABLED = "disabled"  # set of cells
    UNGUARDED = "unguarded"  # set of cells that do not know their users' gains to the macro
    KEPT_GAINS = "kept_gains"  # cell -> a macro gain that the ledger holds above its stored report's
    LEASES = "leases"  # cell -> end of its last lease
    FLAPPING = "flapping"  # cell -> until when it keeps its place in plans, stale or not
    FLAGS = "flags"  # "kind cell" -> until when an alert names the cell
    TROUBLES = "troubles"  # cell -> 1 if it is off the air or else 0, then JSON: what its agent says is wrong
    ANSWERING = "answering"  # while the books are over the limit: cell -> when it last had taken its cut
    SILENT = "silent"  # set of cells that break the limit by themselves, and have had no grant since
    UNAUDITED = "unaudited"  # sorted set of the cells that the audit has yet to visit
    MACRO = "macro"  # the macro's token, its last report, and the state of the correction
    DEPARTED = "departed"  # set of deleted cells whose reports and places in the plan are still to be cleared
    CHANGE_LOG = "change_log"  # sorted set of operators' events, by id
    ALERT_LOG = "alert_log"  # the same for alerts, apart, so that one that flaps cannot push the others out
    LOG_BYTES = "log_bytes"  # log -> its size
    # The ledger outlasts the network, by the longest lease.
    ACCOUNTS = "accounts"  # cell -> macro gain and live grants
    EXPIRIES = "expiries"  # cell -> end of its first live grant
    LEDGER = "ledger"  # the sums at the macro, and the macro's correction


_NETWORK_PREFIX = "densecell:net:"  # ids hold no colon, so networks cannot collide


def network_key(network: str, part: Part) -> str:
    return f"{_NETWORK_PREFIX}{network}:{part}"


def lua_keys() -> str:
    """Lua that defines `network` from the first argument, and the tables `shared` and `key`."""
    shared = ", ".join(f"{name.name.lower()} = '{name}'" for name in Shared)
    parts = ", ".join(f"{part} = prefix .. '{part}'" for part in Part)
    return (
        f"local network = ARGV[1]\nlocal prefix = '{_NETWORK_PREFIX}' .. network .. ':'\n"
        f"local shared = {{{shared}}}\nlocal key = {{{parts}}}\n"
    )
