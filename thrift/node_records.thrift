/**
 * The records that a shard node keeps in its RocksDB database, meta/. docs/storage.md gives their
 * keys. Each is stored as thrift/tagged_record.h describes, and shard/store/records.cpp converts
 * them to and from the store's own types.
 *
 * Every field that is not `optional` is always written, and a record that lacks one is corrupt. A
 * field that is added later must be `optional` and take a new number: older programs skip it, and
 * leave it out when they write the record again. If that would do harm, it also needs a new feature
 * level.
 *
 * This file includes no other, so that its generated code stays small. Enums are therefore plain
 * numbers, with the values of gorgeous.thrift.
 */

namespace cpp gorgeous.node_records

/** Says which node a data folder belongs to. The file `identity` holds a copy. */
struct Identity {
  /** Random, and chosen when the folder is first used. */
  1: i64 node_id
  /** 0 until the node has joined a cluster. */
  2: i64 cluster_id
  /** The highest term of a coordinator that the node has joined. */
  3: i64 term
  /**
   * The cluster's feature level as last heard, and at least 2. It covers the whole folder: keys,
   * row tables and file names too. A program that does not support it does not start.
   */
  4: i32 feature_level
}

/** One segment of a replica. */
struct Segment {
  /** Names its files and its records on this node. */
  1: i64 id
  /** Deleted rows count too. */
  2: i64 rows
  3: bool has_payloads
  /** Its id on the node that built it, which stays the same when it is copied to another. */
  4: i64 origin
  /** Unset for a segment of release 0.1.0, whose keys and payloads are in a row table. */
  5: optional bool has_point_file
}

/** Lists what one replica consists of. A replica exists if it has a manifest. */
struct Manifest {
  1: i32 dimension
  /** A gorgeous.ElementType. */
  2: i8 element_type
  /** A gorgeous.Metric. */
  3: i8 metric
  /** A gorgeous.IdType. */
  4: i8 id_type
  /** The sequence number and stamp of the last write that the segments hold. */
  5: i64 flushed_sequence
  6: i64 flushed_stamp
  /** The memory budget, as a share of the vectors' size or in bytes. Both are 0 for the default. */
  7: double budget_share
  8: i64 budget_bytes
  9: list<Segment> segments
  /** The epoch of the last write that the segments hold. Unset for 0. */
  10: optional i64 flushed_epoch
}

/** What a write does to one point. */
struct Mutation {
  /** The point's id, in the form of common/points/point_key.h. */
  1: binary key
  /** In the manifest's element type and dimension. Empty in a deletion. */
  2: binary vector
  /** A JSON object, or empty for none. */
  3: binary payload
  /** 1 puts the whole point, and 2 deletes it. A program refuses one that it does not know. */
  4: i8 operation
}

/** One write in a replica's log. Its sequence number is in its key. */
struct LogEntry {
  /** The stamp of the entry before this one. */
  1: i64 previous_stamp
  /** A random number that tells this write from any other with the same sequence number. */
  2: i64 stamp
  3: list<Mutation> mutations
  /** Above 0 if the write also replaces the replica's MigrationIntents, which get this number. */
  4: i64 migration_number
  /** The indexes in `mutations` of the points that those intents list. */
  5: list<i32> migrated
  /** The epochs of the entry before this one, and of this one: see shard.thrift. Unset for 0. */
  6: optional i64 previous_epoch
  7: optional i64 epoch
}

/**
 * The points that last migrated to this shard from other shards. After a crash, the coordinator
 * reads this to finish the migration, by deleting the points from their old shards.
 */
struct MigrationIntents {
  /** Rises with each migration in the collection. */
  1: i64 number
  2: list<binary> keys
}

/** Keeps a replica from serving, because a salvage of the database could not recover all of it. */
struct OutOfService {
  /** 1 if its last writes may be lost, which an operator can accept. 2 if other records are. */
  1: i8 loss
  /** The error that showed the damage. */
  2: string cause
}

/** Says which state of the coordinator's catalog the node has a copy of: see shard.thrift. */
struct CatalogVersion {
  1: i64 term
  2: i64 revision
}
