-- Storage format 1. docs/storage.md describes it.

CREATE TABLE marks (
    name TEXT PRIMARY KEY,
    value INTEGER NOT NULL
) WITHOUT ROWID;
INSERT INTO marks VALUES ('checkpointed', 0), ('recorded', 0), ('revision', 0), ('salt', 0), ('sequence', 0);

CREATE TABLE partitions (
    partition INTEGER PRIMARY KEY,
    sequence INTEGER NOT NULL
);

-- Filled only in a backup; a running store keeps its journal in two files.
CREATE TABLE journal (
    position INTEGER PRIMARY KEY,
    commands BLOB NOT NULL
);

CREATE TABLE clocks (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    through INTEGER NOT NULL,
    samples INTEGER NOT NULL DEFAULT 0,
    state BLOB NOT NULL
);

CREATE TABLE snapshots (
    clock INTEGER PRIMARY KEY REFERENCES clocks ON DELETE CASCADE,
    data BLOB NOT NULL
);

CREATE TABLE chunks (
    clock INTEGER NOT NULL REFERENCES clocks ON DELETE CASCADE,
    first_slot INTEGER NOT NULL,
    last_slot INTEGER NOT NULL,
    first_time REAL NOT NULL,
    last_time REAL NOT NULL,
    count INTEGER NOT NULL,
    data BLOB NOT NULL
);
CREATE UNIQUE INDEX chunks_in_order ON chunks (clock, last_slot, last_time, first_slot, first_time, count);

CREATE TABLE events (
    revision INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    clock TEXT NOT NULL,
    kind TEXT NOT NULL,
    time REAL NOT NULL,
    detected REAL NOT NULL,
    ended REAL,
    body TEXT NOT NULL
);
CREATE INDEX events_newest ON events (detected, id);
CREATE INDEX events_of_clock ON events (clock, detected, id);
CREATE INDEX events_open ON events (detected, id) WHERE ended IS NULL;

CREATE TABLE alerts (
    event TEXT NOT NULL,
    hook TEXT NOT NULL,
    clock TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (event, hook)
);
CREATE INDEX alerts_of_clock ON alerts (clock);

CREATE TABLE outbox (
    place INTEGER PRIMARY KEY,
    hook TEXT NOT NULL,
    id TEXT NOT NULL,
    clock TEXT NOT NULL,
    queued REAL NOT NULL,
    due REAL,
    tries INTEGER NOT NULL DEFAULT 0,
    refusals INTEGER NOT NULL DEFAULT 0,
    body TEXT NOT NULL
);
CREATE INDEX outbox_in_order ON outbox (hook);
CREATE INDEX outbox_by_id ON outbox (hook, id);
CREATE INDEX outbox_by_age ON outbox (hook, queued);
CREATE INDEX outbox_postponed ON outbox (hook, due, clock) WHERE due IS NOT NULL;
