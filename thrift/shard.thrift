/**
 * What the coordinator and the shard nodes say to each other. Not for clients: see gorgeous.thrift,
 * whose conventions hold here too. docs/replication.md and docs/architecture.md explain the steps.
 *
 * Where there is a cluster secret, each connection starts with that file's `authenticate`, which
 * both servers serve, and the secret as its key.
 *
 * Every request to a node names it by id, since an address can pass to another node. One that
 * changes anything has the coordinator's term, and a node refuses any below the highest it has seen.
 * Release 0.1.0 sent that id as field 1. It is now field 100, so that a node of either kind refuses
 * every request from a coordinator of the other, before it has changed anything.
 * Collections are known by a random id, so a name can be used again while a node is away.
 * A key is an id in the form of common/points/point_key.h. Keys, vectors and payloads have been
 * checked by the coordinator.
 */

include "gorgeous.thrift"

namespace cpp gorgeous.internal

/** With its collection, this names a replica on a node. */
struct ShardVersion {
  1: i32 shard
  /** Random, and new with each build. 0 before the first. */
  2: i64 generation
}

/** At most 65,536 points. */
struct Rows {
  1: list<binary> keys
  /** In the collection's element type. */
  2: binary vectors
  /** One a key, or empty if no point has one. */
  3: list<string> payloads
}

// ---- Search ----

struct ShardSearch {
  1: ShardVersion version
  /** The places in the request of the queries that need this shard, as little-endian u16. */
  2: optional binary queries
  /** Search it after the shards that do not follow, and only for hits that can beat theirs. */
  3: bool follows
  4: bool estimate_distances
}

/** One request covers all that a search needs of a node. */
struct SearchShardsRequest {
  100: i64 node_id
  2: i64 collection_id
  /** A shard may come up to three times, for different queries. */
  3: list<ShardSearch> shards
  4: gorgeous.Vectors queries
  5: i32 k
  /** Effort: `exact` if set, else `queue_size` if above 0, else `target_recall`. */
  6: double target_recall
  7: i32 queue_size
  8: bool exact
  9: i32 timeout_ms
  10: optional gorgeous.Filter filter
  11: bool with_payloads
  12: optional double max_distance
  /** Empty, or for each query a little-endian f32 past which hits may be left out. */
  13: binary bounds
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

// ---- The log ----

/** Two replicas of a shard hold the same points if they are at the same position. */
struct Position {
  /** The number of entries so far. 0 for a replica that does not exist. */
  1: i64 sequence
  /** The last one's. */
  2: i64 stamp
}

/** Points that came from other shards, where their old copies may still be. */
struct MigrationIntents {
  /** Rises over the whole collection. Of two copies of a point, that of the higher is newer. */
  1: i64 number
  2: list<binary> keys
}

/** No key comes twice. */
struct LogEntry {
  /** It applies only to a replica that is here. */
  1: Position previous
  /** Random. */
  2: i64 stamp
  3: Rows upserts
  4: list<binary> removals
  /** If above 0, the replica's arrivals are from now on the upserts at the places in `arrived`. */
  5: i64 migration_number
  6: list<i32> migrated
}

/** Never waits for indexing. With no entries it only asks for the replica's state. */
struct AppendRequest {
  100: i64 node_id
  2: i64 term
  3: i64 collection_id
  /** The dimension, element type, metric and id type. */
  4: gorgeous.CollectionConfig config
  5: ShardVersion version
  /** The shard's own, for the segments that the node makes of these points. */
  6: gorgeous.MemoryBudget memory
  7: list<LogEntry> entries
  /** Another replica has taken these entries, so the budget must not refuse them. */
  8: bool replayed
  /** Keep the log past its flush, for a replica that will have to catch up. */
  9: bool keep_log
  10: bool with_migration_intents
}

struct AppendReply {
  /** That of the last entry, unless they did not follow on from the replica's. */
  1: Position position
  /** Why it should be sent no more for now. */
  2: optional gorgeous.GorgeousError backpressure
  3: MigrationIntents migration_intents
}

/** Fails with NOT_FOUND if the log does not reach back to `after`, or does not pass through it. */
struct ReadLogRequest {
  100: i64 node_id
  2: i64 collection_id
  3: ShardVersion version
  4: Position after
}

struct ReadLogReply {
  /** As many as fit one AppendRequest. */
  1: list<LogEntry> entries
  2: Position last
}

// ---- Points. One request covers a collection's shards on a node, and fails if one does. ----

struct ShardKeys {
  1: ShardVersion version
  /** The request's, if unset. */
  2: optional list<binary> keys
}

struct ReadPointsRequest {
  100: i64 node_id
  2: i64 collection_id
  3: list<ShardKeys> shards
  4: list<binary> keys
  5: bool with_vectors
  6: bool with_payloads
  /** Points that fail it count as missing. */
  7: optional gorgeous.Filter filter
}

/** The points that exist. Past a client's frame in size, the call fails with LIMIT_EXCEEDED. */
struct ReadPointsReply {
  1: Rows rows
  /** One a key: where it is. */
  2: list<i32> shards
}

struct ListKeysRequest {
  100: i64 node_id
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
  100: i64 node_id
  2: i64 collection_id
  3: list<ShardVersion> shards
  4: optional gorgeous.Filter filter
}

struct CountShardsReply {
  1: i64 points
}

// ---- Snapshots: a replica at one moment, to be copied, checked or backed up ----

/** The node forgets a snapshot that is not used for a minute. */
struct OpenSnapshotRequest {
  100: i64 node_id
  2: i64 collection_id
  3: ShardVersion version
  4: bool with_parts
}

struct SegmentOutline {
  /** The same in every copy of a segment. */
  1: i64 origin
  2: i64 rows
  3: bool has_payloads
  4: i64 file_bytes
}

struct OpenSnapshotReply {
  1: i64 snapshot_id
  2: Position position
  3: MigrationIntents migration_intents
  4: gorgeous.MemoryBudget memory
  5: list<SegmentOutline> segments
  /** For a backup: its segments and then its buffer, even those with no points. */
  6: list<gorgeous.BackupPart> parts
}

/** As in gorgeous.ReadBackupRequest. With a limit of 0 it only keeps the snapshot open. */
struct PartRange {
  /** Its place in the snapshot's `parts`. */
  1: i32 part
  2: i64 first_row
  3: i32 limit
  4: bool with_points
}

struct ReadSnapshotRequest {
  100: i64 node_id
  2: i64 snapshot_id
  /** A value of Stream in shard/store/transfer.h. */
  3: i32 stream
  4: i32 segment
  /** The last reply's `next_cursor`. Empty at first. */
  5: binary cursor
  /** Takes the place of a stream. */
  6: optional PartRange range
}

struct ReadSnapshotReply {
  1: binary bytes
  /** XXH3-64 of `bytes`. */
  2: i64 checksum
  /** Empty at the stream's end. */
  3: binary next_cursor
  /** For a `range`. */
  4: optional gorgeous.ReadBackupReply page
}

struct CloseSnapshotRequest {
  100: i64 node_id
  2: i64 snapshot_id
}

struct CloseSnapshotReply {}

/** Closes the snapshot. */
struct CheckSnapshotRequest {
  100: i64 node_id
  2: i64 snapshot_id
  /** What the catalog says that the replica holds. */
  3: gorgeous.CollectionConfig config
}

struct CheckSnapshotReply {
  1: gorgeous.CheckShardReply findings
  /** Of all its points, however they are stored. */
  2: i64 digest
}

struct CheckNodeRequest {
  100: i64 node_id
}

/**
 * Has the node replace its replica with a snapshot of another's. Repeat it until it is done. The
 * work starts with the second request, so that one that the network has held up does nothing, and it
 * stops if there is none for 15 s.
 */
struct CopyReplicaRequest {
  100: i64 node_id
  2: i64 term
  3: i64 copy_id
  4: i64 collection_id
  5: gorgeous.CollectionConfig config
  6: ShardVersion version
  7: i64 source_node_id
  8: string source_address
}

struct CopyReplicaReply {
  1: bool done
  /** From 0 to 1. */
  2: double progress
}

// ---- What a node holds ----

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
  12: optional string damage
}

struct NodeReport {
  /** Random, and new at each start of the node. */
  1: i64 run_id
  /** Rises within a run whenever the rest changes. */
  2: i64 revision
  /** Sorted by collection, shard and generation. */
  3: list<ReplicaReport> replicas
  4: string read_method
  5: bool direct_io
  6: list<string> warnings
  7: string version
  /** Why replicas that it once had may be missing. */
  8: optional string loss
}

// ---- Builds. Each makes one generation from numbered piles of rows, which are not durable. ----

struct BeginBuildRequest {
  100: i64 node_id
  2: i64 term
  3: i64 generation
  4: i64 collection_id
  5: gorgeous.CollectionConfig config
  /** The points that each holds now start the pile that has its shard's number. */
  6: list<ShardVersion> sources
}

struct PartitionSize {
  1: i32 partition
  2: i64 points
}

struct BeginBuildReply {
  /** Over the sources. Unset if they are empty, or have string ids. */
  1: optional i64 highest_id
  2: list<PartitionSize> partitions
}

struct PartitionRows {
  1: i32 partition
  /** Within a pile, the last row of a key wins. */
  2: Rows rows
}

struct StageRowsRequest {
  100: i64 node_id
  2: i64 generation
  3: list<PartitionRows> partitions
  /** Points to leave out of every source. */
  4: list<binary> replaced
}

struct StageRowsReply {}

struct PartitionOrder {
  1: i32 partition
  /** The shard whose replica it becomes. If unset, it is sealed for takeRows instead. */
  2: optional i32 shard
  3: gorgeous.MemoryBudget memory
}

/** Queues the work. */
struct StartBuildRequest {
  100: i64 node_id
  2: i64 generation
  3: list<PartitionOrder> orders
  /** Whether the build ends with these, so that the other piles can go. */
  4: bool is_last
}

struct StartBuildReply {}

struct GetBuildRequest {
  100: i64 node_id
  2: i64 generation
}

struct GetBuildReply {
  1: string step
  /** From 0 to 1. */
  2: double progress
  /** The piles whose order has been carried out. */
  3: list<PartitionSize> finished
  4: bool done
}

/** About 4 MiB of a sealed pile's points: those at `first`, `first + stride` and so on. */
struct TakeRowsRequest {
  100: i64 node_id
  2: i64 generation
  3: i32 partition
  4: i64 first
  5: i64 stride
  /** Only vectors are wanted. Otherwise the pile is thrown away once its last point is taken. */
  6: bool sampling
}

struct TakeRowsReply {
  1: Rows rows
}

// ---- Drops ----

struct ReplicaDeletion {
  1: i64 collection_id
  /** Each narrows the order. */
  2: optional i64 generation
  3: optional i32 shard
}

/** The only way in which a node loses a replica. Safe to repeat. */
struct DeleteReplicasRequest {
  100: i64 node_id
  2: i64 term
  /** Rises within a term. A request that a later one has overtaken is refused. */
  3: i64 serial
  4: list<ReplicaDeletion> deletions
}

struct DeleteReplicasReply {
  1: NodeReport report
}

/** Served by a shard node. */
service ShardNode {
  SearchShardsReply searchShards(1: SearchShardsRequest request)
      throws (1: gorgeous.GorgeousError error)

  /** Returns once the entries are synced and visible. */
  AppendReply append(1: AppendRequest request) throws (1: gorgeous.GorgeousError error)

  ReadLogReply readLog(1: ReadLogRequest request) throws (1: gorgeous.GorgeousError error)

  ReadPointsReply readPoints(1: ReadPointsRequest request) throws (1: gorgeous.GorgeousError error)

  ListKeysReply listKeys(1: ListKeysRequest request) throws (1: gorgeous.GorgeousError error)

  CountShardsReply countShards(1: CountShardsRequest request)
      throws (1: gorgeous.GorgeousError error)

  OpenSnapshotReply openSnapshot(1: OpenSnapshotRequest request)
      throws (1: gorgeous.GorgeousError error)

  ReadSnapshotReply readSnapshot(1: ReadSnapshotRequest request)
      throws (1: gorgeous.GorgeousError error)

  CloseSnapshotReply closeSnapshot(1: CloseSnapshotRequest request)
      throws (1: gorgeous.GorgeousError error)

  CheckSnapshotReply checkSnapshot(1: CheckSnapshotRequest request)
      throws (1: gorgeous.GorgeousError error)

  gorgeous.CheckServerReply checkNode(1: CheckNodeRequest request)
      throws (1: gorgeous.GorgeousError error)

  /** Throws the copy's error, if it has failed. */
  CopyReplicaReply copyReplica(1: CopyReplicaRequest request)
      throws (1: gorgeous.GorgeousError error)

  BeginBuildReply beginBuild(1: BeginBuildRequest request) throws (1: gorgeous.GorgeousError error)

  StageRowsReply stageRows(1: StageRowsRequest request) throws (1: gorgeous.GorgeousError error)

  StartBuildReply startBuild(1: StartBuildRequest request) throws (1: gorgeous.GorgeousError error)

  /** Throws the build's error, if it has failed. */
  GetBuildReply getBuild(1: GetBuildRequest request) throws (1: gorgeous.GorgeousError error)

  TakeRowsReply takeRows(1: TakeRowsRequest request) throws (1: gorgeous.GorgeousError error)

  DeleteReplicasReply deleteReplicas(1: DeleteReplicasRequest request) throws (1: gorgeous.GorgeousError error)
}

// ---- Membership ----

struct HeartbeatRequest {
  /** 0 from a new node, which is told the cluster's id and must store it before it can join. */
  1: i64 cluster_id
  2: i64 node_id
  /** HOST:PORT, as the other servers should dial it. */
  3: string address
  /** Those of the report that the node would send now. */
  4: i64 run_id
  5: i64 revision
  6: optional NodeReport report
  /** The feature levels at which the node can work. Release 0.1.0 leaves both unset. */
  7: optional i32 oldest_feature_level
  8: optional i32 newest_feature_level
}

struct HeartbeatReply {
  1: i64 cluster_id
  /** Asks for another heartbeat at once, with the report. */
  2: bool send_report
  3: i64 term
  /** The level at which the cluster works. Release 0.1.0 leaves it unset. */
  4: optional i32 feature_level
}

/** Served by the coordinator, on the same port as the API. */
service Membership {
  /** A node is live while these keep coming and their connection stays open. */
  HeartbeatReply heartbeat(1: HeartbeatRequest request) throws (1: gorgeous.GorgeousError error)
}
