/**
 * What the coordinator and the shard nodes say to each other. Not for clients: see gorgeous.thrift,
 * whose conventions hold here too. docs/architecture.md explains jobs and recovery.
 *
 * Where there is a cluster secret, each connection starts with that file's `authenticate`, which
 * both servers serve, and the secret as its key.
 *
 * Every request to a node names it by id, since an address can pass to another node.
 * Collections are known by a random id, so a name can be used again while a node is away.
 * A shard's generation is the id of the last job that built it, or 0 before the first. A node that
 * does not hold a shard of generation 0 takes it to be empty.
 * A key is an id in the form of common/points/point_key.h. Keys, vectors and payloads have been
 * checked by the coordinator.
 */

include "gorgeous.thrift"

namespace cpp gorgeous.internal

struct ShardVersion {
  1: i32 shard
  /** The generation that the catalog has committed. */
  2: i64 generation
}

// ---- Search ----

/** One request covers all of a collection's shards on a node. */
struct SearchShardsRequest {
  1: i64 node_id
  2: i64 collection_id
  /** A prepared generation answers as soon as it is asked for; a later one may stand in. */
  3: list<ShardVersion> shards
  4: gorgeous.Vectors queries
  5: i32 k
  /** Effort: `exact` if set, else `queue_size` if above 0, else `target_recall`. */
  6: double target_recall
  7: i32 queue_size
  8: bool exact
  9: bool estimate_distances
  10: i32 timeout_ms
  11: optional gorgeous.Filter filter
  12: bool with_payloads
  13: optional double max_distance
}

struct SearchShardsReply {
  /**
   * The merged top k of the shards that did not fail. For each query, little-endian: u64 pages
   * read, u32 number of hits, u32 flags (1: estimated, 2: details), then each hit's i64 id and f32
   * distance. With details, which string ids and payloads need, each hit's key and payload follow,
   * both as a u32 length and bytes.
   */
  1: binary results
  2: list<gorgeous.ShardFailure> failures
}

// ---- Points. One request covers a collection's shards on a node, and fails if one does. ----

enum WriteKind {
  UPSERT = 1,
  SET_PAYLOAD = 2,
  REMOVE = 3,
  /** Of the points that pass the request's filter. */
  REMOVE_MATCHING = 4,
}

struct ShardWrite {
  1: ShardVersion version
  /** The shard's own, for the segments that the node makes of these points. */
  2: gorgeous.MemoryBudget memory
  3: list<binary> keys
  /** For UPSERT, in the collection's element type. */
  4: binary vectors
  /** One a key, or empty if no point has one. */
  5: list<string> payloads
}

struct WritePointsRequest {
  1: i64 node_id
  2: i64 collection_id
  /** The dimension, element type, metric and id type. */
  3: gorgeous.CollectionConfig config
  4: WriteKind kind
  5: list<ShardWrite> shards
  6: optional gorgeous.Filter filter
  7: i32 timeout_ms
}

struct WritePointsReply {
  /** The distinct keys that named a point before the write. */
  1: i64 existed
}

struct ShardKeys {
  1: ShardVersion version
  2: list<binary> keys
}

struct ReadPointsRequest {
  1: i64 node_id
  2: i64 collection_id
  3: list<ShardKeys> shards
  4: bool with_vectors
}

/** The points that exist. Past a client's frame in size, the call fails with LIMIT_EXCEEDED. */
struct ReadPointsReply {
  1: list<binary> keys
  2: binary vectors
  /** One a key. */
  3: list<string> payloads
}

struct ListKeysRequest {
  1: i64 node_id
  2: i64 collection_id
  3: list<ShardVersion> shards
  4: optional gorgeous.Filter filter
  5: optional binary after
  6: i32 limit
}

struct ListKeysReply {
  /** The lowest `limit` keys above `after`, rising. */
  1: list<binary> keys
}

struct CountShardsRequest {
  1: i64 node_id
  2: i64 collection_id
  3: list<ShardVersion> shards
  4: optional gorgeous.Filter filter
}

struct CountShardsReply {
  1: i64 points
}

struct CheckReplicaRequest {
  1: i64 node_id
  2: i64 collection_id
  /** What the catalog says that the replica holds. */
  3: gorgeous.CollectionConfig config
  4: ShardVersion version
}

// ---- What a node holds ----

/** One generation of one shard, committed or only prepared. */
struct ReplicaReport {
  1: i64 collection_id
  2: i32 shard
  3: i64 generation
  /** Why it is out of service. */
  4: optional string problem
  5: i64 disk_bytes
  6: gorgeous.MemoryPlan memory
  7: i64 points
  /** These are as in gorgeous.ReplicaInfo. */
  8: i32 segments
  9: i64 buffered_points
  10: i64 dead_rows
  11: bool merging
}

/** A job whose outcome the node has not been told. */
struct OpenJob {
  1: i64 job_id
  2: i64 collection_id
  /** Whether it has left a prepared generation on disk. */
  3: bool prepared
}

struct NodeReport {
  /** Random, and new at each start of the node. */
  1: i64 run_id
  /** Rises within a run whenever the rest changes. */
  2: i64 revision
  /** Sorted by collection, then shard. */
  3: list<ReplicaReport> replicas
  4: list<OpenJob> open_jobs
  5: string read_method
  6: bool direct_io
  7: list<string> warnings
  8: string version
}

// ---- Jobs: begin, stage any number of times, start, poll until prepared, settle ----

struct BeginBuildRequest {
  1: i64 node_id
  2: i64 job_id
  3: i64 collection_id
  /** The dimension, element type, metric and id type. */
  4: gorgeous.CollectionConfig config
  /** What the job builds on. This also settles what earlier jobs left open on these shards. */
  5: list<ShardVersion> shards
}

struct ShardPoints {
  1: i32 shard
  2: i64 points
}

struct BeginBuildReply {
  /** Over the request's shards. Unset if they are empty, or have string ids. */
  1: optional i64 highest_id
  /** What each of them holds now. */
  2: list<ShardPoints> shards
}

struct ShardRows {
  1: i32 shard
  /** Little-endian i64. Empty with string ids. */
  2: binary ids
  /** In the collection's element type. */
  3: binary vectors
  /** The ids, if they are strings. */
  4: list<binary> keys
  /** One a row, or empty if no row has one. */
  5: list<string> payloads
}

/** At most 65,536 rows. Staged rows are not durable: a node that restarts fails the job. */
struct StageRowsRequest {
  1: i64 node_id
  2: i64 job_id
  3: list<ShardRows> rows
}

struct StageRowsReply {}

struct ShardBudget {
  1: i32 shard
  2: gorgeous.MemoryBudget memory
}

/** Queues the merge of each listed shard's old and staged rows into a prepared generation. */
struct StartBuildRequest {
  1: i64 node_id
  2: i64 job_id
  3: list<ShardBudget> shards
}

struct StartBuildReply {}

struct GetBuildRequest {
  1: i64 node_id
  2: i64 job_id
}

struct GetBuildReply {
  1: string step
  /** From 0 to 1. */
  2: double progress
  /** The shards whose new generation is synced and loaded. */
  3: list<ShardPoints> prepared
}

struct JobOutcome {
  1: i64 job_id
  2: i64 collection_id
  /** Whether what it prepared replaces what was there, or is thrown away. */
  3: bool committed
}

/** The only way in which a node loses data. Safe to repeat. */
struct SettleRequest {
  1: i64 node_id
  2: list<JobOutcome> outcomes
  3: list<i64> dropped_collections
}

struct SettleReply {
  1: NodeReport report
}

/** Served by a shard node. */
service ShardNode {
  SearchShardsReply searchShards(1: SearchShardsRequest request)
      throws (1: gorgeous.GorgeousError error)

  /** Returns once the write is synced and visible. */
  WritePointsReply writePoints(1: WritePointsRequest request)
      throws (1: gorgeous.GorgeousError error)

  ReadPointsReply readPoints(1: ReadPointsRequest request) throws (1: gorgeous.GorgeousError error)

  ListKeysReply listKeys(1: ListKeysRequest request) throws (1: gorgeous.GorgeousError error)

  CountShardsReply countShards(1: CountShardsRequest request)
      throws (1: gorgeous.GorgeousError error)

  gorgeous.CheckShardReply checkReplica(1: CheckReplicaRequest request)
      throws (1: gorgeous.GorgeousError error)

  BeginBuildReply beginBuild(1: BeginBuildRequest request) throws (1: gorgeous.GorgeousError error)

  StageRowsReply stageRows(1: StageRowsRequest request) throws (1: gorgeous.GorgeousError error)

  StartBuildReply startBuild(1: StartBuildRequest request) throws (1: gorgeous.GorgeousError error)

  /** Throws the build's error, if it has failed. */
  GetBuildReply getBuild(1: GetBuildRequest request) throws (1: gorgeous.GorgeousError error)

  SettleReply settle(1: SettleRequest request) throws (1: gorgeous.GorgeousError error)
}

// ---- Membership ----

struct HeartbeatRequest {
  /** 0 from a new node, which is told the cluster's id and must store it before it can join. */
  1: i64 cluster_id
  2: i64 node_id
  /** HOST:PORT, as the coordinator should dial it. */
  3: string address
  /** Those of the report that the node would send now. */
  4: i64 run_id
  5: i64 revision
  6: optional NodeReport report
}

struct HeartbeatReply {
  1: i64 cluster_id
  /** Asks for another heartbeat at once, with the report. */
  2: bool send_report
}

/** Served by the coordinator, on the same port as the API. */
service Membership {
  /** A node is live while these keep coming and their connection stays open. */
  HeartbeatReply heartbeat(1: HeartbeatRequest request) throws (1: gorgeous.GorgeousError error)
}
