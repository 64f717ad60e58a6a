/**
 * The values of the coordinator's catalog. Each is stored as the byte 2 and then one of these
 * structs in the compact protocol (tagged_record.h). docs/catalog.md lists the keys.
 *
 * A new setting is a new field: give it a new number, and a default that means "as before". If an
 * older server would do harm by ignoring it, write it only from a new feature level on.
 * Fields that hold an enum have the values of gorgeous.thrift.
 */

namespace cpp gorgeous.stored

struct ClusterRecord {
  1: i64 cluster_id
  /** Rises each time that a coordinator becomes the active one. */
  2: i64 term
  3: i64 last_job_id
  4: i32 feature_level
  /** Rises with each write of the catalog. */
  5: i64 revision
  /** Tells whether the catalog's folder has been copied since it was last opened. */
  6: i64 store_identity
  /** Set once a node has shown that it knows a later catalog. */
  7: string why_outdated
  /** It is known to be a copy, and some node has yet to show that it knows no later catalog. */
  8: bool awaits_nodes
}

struct TermRecord {
  1: i64 term
  2: i64 last_revision
}

/** The states that the catalog has passed through. */
struct HistoryRecord {
  /** Those before the present one, oldest first. */
  1: list<TermRecord> terms
  /** The term of the last recovery, which gave up all other branches from before it. */
  2: i64 recovered_in_term
}

/** A position in a shard's log, as in Position of shard.thrift. */
struct WatermarkRecord {
  1: i64 epoch
  2: i64 sequence
}

struct ReplicaRecord {
  1: i64 node_id
  2: bool in_sync
  /** The node whose replica this one is being made to replace, or 0. */
  3: i64 replaces
  /** If the replica is past this, it must be set aside and not overwritten. */
  4: optional WatermarkRecord keep_beyond
}

struct ShardRecord {
  1: list<ReplicaRecord> replicas
  2: i64 generation
  3: i64 points
  4: i64 budget_bytes
  5: bool never_written
  /** A replica that has not reached this lacks acknowledged writes. */
  6: WatermarkRecord watermark
  /** No write has been acknowledged past the watermark. */
  7: bool clean
  /** It has given up writes, and may hold points that have since migrated to other shards. */
  8: bool may_hold_duplicates
}

/** What measuring a collection's recall has shown its searches to need. Each factor is 1 at first. */
struct CorrectionRecord {
  1: double familiar_effort
  2: double unfamiliar_effort
  3: double routing_breadth
}

struct CollectionRecord {
  1: string name
  2: i64 id
  3: i32 dimension
  4: i8 element_type
  5: i8 metric
  6: i8 id_type
  7: double budget_share
  8: i64 budget_bytes
  9: bool provisional
  10: i8 partitioning
  11: i32 replicas
  12: list<ShardRecord> shards
  /** Names the records of its router. 0 if it has none. */
  13: i64 router_id
  /** Set while points are still to be moved to where its first router places them. */
  14: optional bool relocating
  15: optional CorrectionRecord correction
  /** The revision since which no point has migrated, or been in two shards. It holds for one term. */
  16: optional i64 at_rest_since
}

struct AliasRecord {
  1: string collection
}

struct JobRecord {
  1: i64 id
  2: i8 kind
  3: i8 state
  4: string collection
  5: i64 rows
  6: i64 started_at_ms
  7: i64 ended_at_ms
  /** 0 unless the job failed or was cancelled. */
  8: i8 error_code
  9: string error_message
  /** The generation of shards that it is building, or 0. */
  10: i64 generation
  /** The goal of a move or a drain. */
  11: i32 shard
  12: i64 from_node
  13: i64 to_node
  /** The goal of a reshard. */
  14: i32 shards
  15: i32 replicas
  16: i8 partitioning
  17: optional i64 overridden_rows
  /** Set for a reshard that changes only the number of replicas. */
  18: optional bool keeps_shards
}

struct NodeRecord {
  1: string address
  2: bool drained
  /** The newest that the node's program supported when it last joined. */
  3: i32 feature_level
  /** As in HeartbeatRequest and HeartbeatReply of shard.thrift. */
  4: i64 run_id
  5: i64 registration
}

/** Replicas that a node is to delete. Each optional field that is set narrows the choice. */
struct DeletionRecord {
  1: i64 node_id
  2: i64 collection_id
  3: optional i64 generation
  4: optional i32 shard
  5: bool set_aside
}

struct PendingDeletionsRecord {
  1: list<DeletionRecord> deletions
}
