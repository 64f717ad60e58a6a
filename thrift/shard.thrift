/**
 * The internal protocol between the coordinator and the shard nodes. Clients use gorgeous.thrift,
 * whose conventions hold here too. docs/architecture.md and docs/replication.md show how the calls
 * fit together.
 *
 * A collection is split into shards, and a node holds replicas of some of them. The coordinator
 * checks all keys, vectors and payloads before it sends them, and puts each shard's writes in
 * order. A key is a point's id in the form of common/points/point_key.h. A collection is named by a
 * random id, so that its name can be used again while a node is away.
 *
 * Every request to a node has an Envelope as field 100, whereas release 0.1.0 sends the node's id as
 * field 1. So a node of 0.1.0 refuses every request of a later server, and the other way round,
 * before it has changed anything.
 *
 * If the cluster has a secret, each connection starts with gorgeous.thrift's `authenticate`, which
 * both servers serve, with the secret as its key.
 */

include "gorgeous.thrift"

namespace cpp gorgeous.internal

/**
 * Says whom a request is for, who sends it, and how long the sender waits. A node refuses it as
 * UNAVAILABLE unless the first three fields are those of its last accepted heartbeat. So it obeys
 * only the coordinator that it has joined, and no request that was meant for an earlier run of it.
 */
struct Envelope {
  /** An address can pass to another node. */
  1: i64 node_id
  /** As in HeartbeatReply. */
  2: i64 term
  3: i64 registration
  /** The node stops the request's work after this long, or when its connection closes. */
  4: i32 timeout_ms
}

/** Together with a collection's id, this names a replica on a node. */
struct ShardVersion {
  1: i32 shard
  /**
   * Tells apart the replicas that different builds (imports, rebuilds and reshards) make of a
   * shard. It is random, and 0 before the first build.
   */
  2: i64 generation
}

/** A batch of at most 65,536 points, column by column. */
struct Rows {
  1: list<binary> keys
  /** The vectors one after another, in the collection's element type. */
  2: binary vectors
  /** One for each key, or none at all if no point has a payload. */
  3: list<string> payloads
}

// ---- Search ----

/** One shard to search. */
struct ShardSearch {
  1: ShardVersion version
  /**
   * The indexes of the request's queries that need this shard, as little-endian u16. All of them if
   * unset.
   */
  2: optional binary queries
  /**
   * If set, the node searches this shard after those where it is not set, and only for hits that
   * can beat theirs.
   */
  3: bool follows
  /** Allows distances that are estimated from the vectors' compressed codes, which saves reads. */
  4: bool estimate_distances
}

/** Searches some shards of one collection. One request covers all that a search needs of a node. */
struct SearchShardsRequest {
  100: Envelope envelope
  2: i64 collection_id
  /** A shard may be listed up to three times, for different queries. */
  3: list<ShardSearch> shards
  4: gorgeous.Vectors queries
  5: i32 k
  /**
   * How hard to search: `exact` if it is set, else `queue_size` if it is above 0, else
   * `target_recall`.
   */
  6: double target_recall
  7: i32 queue_size
  8: bool exact
  10: optional gorgeous.Filter filter
  11: bool with_payloads
  12: optional double max_distance
  /** Empty, or for each query a little-endian f32 past which hits may be left out. */
  13: binary bounds
  /** These multiply the effort of a target recall, for familiar queries and for the others. */
  14: double familiar_effort = 1
  15: double unfamiliar_effort = 1
  /** Searches every query as an unfamiliar one, and so relies on no calibration. */
  16: bool distrusts_calibration
  /** It measures the cluster's own searches: it runs at low priority, and its hits have details. */
  17: bool measures
}

struct SearchShardsReply {
  /**
   * The merged top k of the shards that did not fail. For each query, little-endian: u64 pages
   * read, u32 number of hits, u32 flags (1: estimated, 2: details, 4: unfamiliar), then each hit's
   * i64 id and f32 distance. With details, which string ids and payloads need, each hit's key and
   * payload follow, both as a u32 length and bytes, and its u16 shard.
   */
  1: binary results
  2: list<gorgeous.ShardFailure> failures
  3: i64 codes_scored
}

// ---- The log ----

/**
 * Each replica applies its shard's writes in the same order, as the entries of a log. This is a
 * position in that log. Two replicas hold the same points if they are at the same position.
 */
struct Position {
  /** The number of entries so far. 0 for a replica that does not exist. */
  1: i64 sequence
  /** The last entry's stamp, which tells apart logs that have diverged at the same length. */
  2: i64 stamp
  /**
   * The catalog's revision when the last entry was made, or 0 for one of release 0.1.0 or of a build.
   * Of two logs that have diverged, the one with the higher epoch is the later, whatever their lengths.
   */
  3: i64 epoch
}

/**
 * The points that last migrated to a shard from other shards. A migration writes a point to its new
 * shard and then deletes it from the old one. After a failure in between, the coordinator reads
 * these to finish it.
 */
struct MigrationIntents {
  /**
   * Rises with each migration in the collection. If a point is in two shards, it is newer in the
   * one with the higher number.
   */
  1: i64 number
  2: list<binary> keys
}

/** One write to a shard. No key is in it twice. */
struct LogEntry {
  /** The entry applies only to a replica that is at this position. */
  1: Position previous
  /** A random number that identifies this write. */
  2: i64 stamp
  3: Rows upserts
  4: list<binary> removals
  /**
   * If above 0, the entry also replaces the replica's MigrationIntents: they get this number, and
   * list the upserts whose indexes are in `migrated`.
   */
  5: i64 migration_number
  6: list<i32> migrated
  /** Becomes the epoch of the replica's Position. */
  7: i64 epoch
}

/**
 * Applies log entries to a replica, and creates the replica with its first entry. It never waits
 * for indexing. With no entries, it only asks for the replica's position and backpressure.
 */
struct AppendRequest {
  100: Envelope envelope
  3: i64 collection_id
  /** The dimension, element type, metric and id type. */
  4: gorgeous.CollectionConfig config
  5: ShardVersion version
  /** The shard's memory budget, for the segments that the node builds of these points. */
  6: gorgeous.MemoryBudget memory
  7: list<LogEntry> entries
  /** Another replica has accepted these entries, so the budget must not refuse them. */
  8: bool replayed
  /** Keeps flushed entries in the log, for another replica that will have to catch up. */
  9: bool keep_log
  /** Asks for the replica's migration intents in the reply. */
  10: bool with_migration_intents
  /**
   * Makes the replica active if it is at this position afterwards. A replica that is not active may
   * be from an old copy of the node's folder. It takes appends, and lets its log be read, but refuses
   * searches, reads, snapshots and builds. It is inactive after the node starts, and whenever the
   * node's registration changes. One that the node has just built is active, and one that it has just
   * copied is not.
   *
   * With position 0, a replica that does not exist becomes an empty, active one. That is in memory
   * only: it answers reads and is in the node's report until it is inactive again, or deleted.
   */
  11: optional Position activate_at
}

struct AppendReply {
  /**
   * The replica's position. It is that of the last entry, unless the entries did not follow on from
   * the replica's log, in which case none was applied.
   */
  1: Position position
  /** Set if indexing is behind, so that the replica should be sent no more writes for now. */
  2: optional gorgeous.GorgeousError backpressure
  3: MigrationIntents migration_intents
  4: bool active
  /** In this run of the node, --accept-lost-writes has put the replica back in service. */
  5: bool loss_accepted
}

/**
 * Reads the entries that follow `after`, for another replica that is catching up. Fails with
 * NOT_FOUND if the log does not reach back to `after`, or does not pass through it.
 */
struct ReadLogRequest {
  100: Envelope envelope
  2: i64 collection_id
  3: ShardVersion version
  4: Position after
}

struct ReadLogReply {
  /** As many as fit one AppendRequest. */
  1: list<LogEntry> entries
  /** The position of the replica that was read. */
  2: Position last
}

// ---- Points. One request covers a collection's shards on a node, and fails if one does. ----

struct ShardKeys {
  1: ShardVersion version
  /** The keys to read from this shard. If unset, those of the request. */
  2: optional list<binary> keys
}

struct ReadPointsRequest {
  100: Envelope envelope
  2: i64 collection_id
  3: list<ShardKeys> shards
  4: list<binary> keys
  5: bool with_vectors
  6: bool with_payloads
  /** Points that do not pass it count as missing. */
  7: optional gorgeous.Filter filter
}

/**
 * The points that exist. If they are larger than a client's frame, the call fails with
 * LIMIT_EXCEEDED.
 */
struct ReadPointsReply {
  1: Rows rows
  /** For each key, the shard that holds it. */
  2: list<i32> shards
}

struct ListKeysRequest {
  100: Envelope envelope
  2: i64 collection_id
  3: list<ShardVersion> shards
  4: optional gorgeous.Filter filter
  5: optional binary after
  6: i32 limit
}

struct ListKeysReply {
  /** The lowest `limit` keys above `after`, in order. */
  1: list<binary> keys
}

struct CountShardsRequest {
  100: Envelope envelope
  2: i64 collection_id
  3: list<ShardVersion> shards
  4: optional gorgeous.Filter filter
}

struct CountShardsReply {
  1: i64 points
}

/**
 * Reads the vectors of one shard's points numbered `first`, `first + stride` and so on, up to about
 * 4 MiB. The numbering follows how they are stored, and so changes with writes and merges.
 */
struct SampleVectorsRequest {
  100: Envelope envelope
  2: i64 collection_id
  3: list<ShardVersion> shards
  4: i64 first
  5: i64 stride
  6: bool with_sample_queries
}

struct SampleVectorsReply {
  /** In the collection's element type. Empty past the last point. */
  1: binary vectors
  /** If asked for, as in BeginBuildReply. */
  2: binary sample_queries
}

// ---- Snapshots: a replica at one moment, to be copied, checked or backed up ----

/** Opens a snapshot. The node forgets one that is not used for a minute. */
struct OpenSnapshotRequest {
  100: Envelope envelope
  2: i64 collection_id
  3: ShardVersion version
  /** Asks for `parts` in the reply. */
  4: bool with_parts
}

/** One segment of a snapshot. A segment is an immutable index over some of a replica's points. */
struct SegmentOutline {
  /** The segment's id on the node that built it. A node that has it already need not fetch it. */
  1: i64 origin
  2: i64 rows
  3: bool has_payloads
  /** The size of the files that a transfer copies. */
  4: i64 file_bytes
  /** False for a segment of release 0.1.0, whose keys and payloads are in a row table. */
  5: bool has_point_file
}

struct OpenSnapshotReply {
  1: i64 snapshot_id
  2: Position position
  3: MigrationIntents migration_intents
  4: gorgeous.MemoryBudget memory
  5: list<SegmentOutline> segments
  /** For a backup: the replica's segments and then its memtable, even those with no points. */
  6: list<gorgeous.BackupPart> parts
}

/**
 * Rows of one part, as in gorgeous.ReadBackupRequest. With a limit of 0, the request only keeps the
 * snapshot open.
 */
struct PartRange {
  /** An index in the snapshot's `parts`. */
  1: i32 part
  2: i64 first_row
  3: i32 limit
  4: bool with_points
}

/**
 * Reads the next piece of one of a snapshot's streams, for a copy, or a range of rows, for a
 * backup.
 */
struct ReadSnapshotRequest {
  100: Envelope envelope
  2: i64 snapshot_id
  /** A value of Stream in shard/store/transfer.h. */
  3: i32 stream
  /** An index in the snapshot's `segments`. */
  4: i32 segment
  /** The last reply's `next_cursor`. Empty at first. */
  5: binary cursor
  /** If set, these rows are read instead of a stream. */
  6: optional PartRange range
}

struct ReadSnapshotReply {
  1: binary bytes
  /** XXH3-64 of `bytes`. */
  2: i64 checksum
  /** Empty at the stream's end. */
  3: binary next_cursor
  /** Set if the request had a `range`. */
  4: optional gorgeous.ReadBackupReply page
}

struct CloseSnapshotRequest {
  100: Envelope envelope
  2: i64 snapshot_id
}

struct CloseSnapshotReply {}

/** Verifies all the data behind a snapshot, and closes the snapshot. */
struct CheckSnapshotRequest {
  100: Envelope envelope
  2: i64 snapshot_id
  /** What the catalog says that the replica holds. */
  3: gorgeous.CollectionConfig config
}

struct CheckSnapshotReply {
  1: gorgeous.CheckShardReply findings
  /**
   * A hash of all its points. It does not depend on how they are stored, so replicas can be
   * compared by it.
   */
  2: i64 digest
}

/** Verifies the node's files that belong to no one replica: its database and its identity. */
struct CheckNodeRequest {
  100: Envelope envelope
}

/**
 * Has the node replace its replica with a snapshot from another node. The coordinator repeats the
 * request, with the same `copy_id`, until the copy is done. The work starts only with the second
 * request, so that a single one that the network has delayed does nothing. It stops if no request
 * comes for 15 s.
 */
struct CopyReplicaRequest {
  100: Envelope envelope
  3: i64 copy_id
  4: i64 collection_id
  5: gorgeous.CollectionConfig config
  6: ShardVersion version
  /** What the node is to put in its requests to the source, but for the timeout. */
  7: Envelope source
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
  /** Set if the replica is out of service, and says why. */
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
  /** See AppendRequest.activate_at. */
  13: bool active
}

/** What a node holds, and its health. Heartbeats carry it when it has changed. */
struct NodeReport {
  /** Random, and new at each start of the node. */
  1: i64 run_id
  /** Rises within a run whenever the rest of the report changes. */
  2: i64 revision
  /** Sorted by collection, shard and generation. */
  3: list<ReplicaReport> replicas
  4: string read_method
  5: bool direct_io
  6: list<string> warnings
  7: string version
  /**
   * Set while the node has quarantined a damaged database, and says why. Replicas that it once had
   * may then be missing.
   */
  8: optional string loss
  /** These are as in gorgeous.NodeInfo. */
  9: i64 disk_bytes
  10: optional i64 disk_free_bytes
}

// ---- Builds ----
//
// An import, rebuild or reshard makes a new generation of a collection's replicas. On each node,
// the coordinator begins a build, stages rows in numbered partitions, starts the work and polls it.
// A staging partition lies in scratch files, and is lost if the node restarts. It either becomes a
// replica, or is sealed so that the coordinator can take its rows and shuffle them to other nodes.

struct BeginBuildRequest {
  100: Envelope envelope
  3: i64 generation
  4: i64 collection_id
  5: gorgeous.CollectionConfig config
  /**
   * Existing replicas. Each one's current points are the start of the partition that has its
   * shard's number.
   */
  6: list<ShardVersion> sources
}

struct PartitionSize {
  1: i32 partition
  2: i64 points
}

struct BeginBuildReply {
  /** The highest id in the sources. Unset if they are empty, or have string ids. */
  1: optional i64 highest_id
  2: list<PartitionSize> partitions
  /** The sample queries that a source was built for, as float32. Empty if none was. */
  3: binary sample_queries
}

struct PartitionRows {
  1: i32 partition
  /** Within a partition, the last row of a key wins. */
  2: Rows rows
}

struct StageRowsRequest {
  100: Envelope envelope
  2: i64 generation
  3: list<PartitionRows> partitions
  /** The keys of points to leave out of every source, since the job has new rows for them. */
  4: list<binary> replaced
}

struct StageRowsReply {}

/** Says what is to become of one staging partition. */
struct PartitionOrder {
  1: i32 partition
  /** The shard whose replica it becomes. If unset, it is sealed for takeRows instead. */
  2: optional i32 shard
  3: gorgeous.MemoryBudget memory
  /**
   * Leaves the segments of the partition's source as they are. A new replica then shares them, and
   * has one more for the staged rows. A seal covers the staged rows alone.
   */
  4: bool appends
}

/** Queues the orders and returns at once. getBuild reports their progress. */
struct StartBuildRequest {
  100: Envelope envelope
  2: i64 generation
  3: list<PartitionOrder> orders
  /** Whether these orders are the build's last, so that the other partitions can be deleted. */
  4: bool is_last
  /** Empty, or queries as float32 that the new replicas are to be built for. */
  5: binary sample_queries
}

struct StartBuildReply {}

struct GetBuildRequest {
  100: Envelope envelope
  2: i64 generation
}

struct GetBuildReply {
  1: string step
  /** From 0 to 1. */
  2: double progress
  /** The partitions whose order has been carried out. */
  3: list<PartitionSize> finished
  4: bool done
}

/**
 * Reads about 4 MiB of a sealed partition's points: those numbered `first`, `first + stride` and so
 * on.
 */
struct TakeRowsRequest {
  100: Envelope envelope
  2: i64 generation
  3: i32 partition
  4: i64 first
  5: i64 stride
  /**
   * If set, only vectors are returned, and the sealed rows stay. Otherwise they are deleted once the
   * last is taken. The partition keeps what it has besides them.
   */
  6: bool sampling
}

struct TakeRowsReply {
  1: Rows rows
}

// ---- Deleting replicas ----

struct ReplicaDeletion {
  1: i64 collection_id
  /** If set, only replicas of this generation, or of this shard, are deleted. */
  2: optional i64 generation
  3: optional i32 shard
  /**
   * They may have acknowledged writes that an operator has given up. The node first keeps their data
   * in its folder set-aside/, and deletes nothing if that fails.
   */
  4: bool set_aside
}

/** Deletes replicas. A node never deletes one of its own accord. Safe to repeat. */
struct DeleteReplicasRequest {
  100: Envelope envelope
  /** Rises within a term. A request that a later one has overtaken is refused. */
  3: i64 serial
  4: list<ReplicaDeletion> deletions
}

struct DeleteReplicasReply {
  1: NodeReport report
}

/**
 * Keeps a replica's present state in the node's folder set-aside/, and goes on serving it. It fails
 * for a replica that does not serve.
 */
struct CopyAsideRequest {
  100: Envelope envelope
  1: i64 collection_id
  2: ShardVersion version
}

struct CopyAsideReply {}

// ---- The catalog's copies ----
//
// Each node keeps a copy of the catalog's records, whose keys and values it does not interpret. The
// copies show when a coordinator's catalog is outdated, and a lost one is recovered from them.

/** Names one state of the catalog. Both fields are 0 for none. */
struct CatalogVersion {
  /** The term of the coordinator that wrote it. */
  1: i64 term
  /** Counts the catalog's writes, over all terms. */
  2: i64 revision
}

/**
 * Brings the node's copy to `version` in one synced write. Safe to repeat: a version that is not
 * above the copy's, by term and then by revision, changes nothing. Any other request stores its
 * `pieces`, even if the rest is not applied.
 *
 * Routers are large and never change, so their records, called pieces, are sent apart and only to
 * nodes that lack them.
 */
struct StoreCatalogRequest {
  100: Envelope envelope
  /** If unset, the request only stores `pieces`. */
  1: optional CatalogVersion version
  /**
   * If set, `records` and `erased` are the changes since this version, and nothing is applied unless
   * the copy is of its term and at least at its revision. Otherwise `records` replace all others.
   */
  2: optional CatalogVersion since
  3: map<binary, binary> records
  4: list<binary> erased
  5: map<binary, binary> pieces
  /**
   * Without `since`: the keys of all pieces of `version`. Nothing is applied while the node lacks
   * one. Otherwise its other pieces are erased.
   */
  6: list<binary> piece_keys
}

struct StoreCatalogReply {
  /** The version of the node's copy now. */
  1: CatalogVersion version
  /** Those of `piece_keys` that it lacks. */
  2: list<binary> missing_pieces
}

/**
 * Reads about 4 MiB of the node's copy: its records, or else its pieces, from after the key `after`.
 * This request changes nothing, so the node checks only the envelope's node id.
 */
struct ReadCatalogRequest {
  100: Envelope envelope
  1: bool of_pieces
  2: optional binary after
}

struct ReadCatalogReply {
  1: CatalogVersion version
  /** Empty at the end. */
  2: map<binary, binary> records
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

  SampleVectorsReply sampleVectors(1: SampleVectorsRequest request)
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

  DeleteReplicasReply deleteReplicas(1: DeleteReplicasRequest request)
      throws (1: gorgeous.GorgeousError error)

  CopyAsideReply copyAside(1: CopyAsideRequest request) throws (1: gorgeous.GorgeousError error)

  StoreCatalogReply storeCatalog(1: StoreCatalogRequest request)
      throws (1: gorgeous.GorgeousError error)

  ReadCatalogReply readCatalog(1: ReadCatalogRequest request)
      throws (1: gorgeous.GorgeousError error)
}

// ---- Membership ----

/** A node sends this several times a second, to join its cluster and to show that it is alive. */
struct HeartbeatRequest {
  /** 0 from a new node, which is told the cluster's id and must store it before it can join. */
  1: i64 cluster_id
  2: i64 node_id
  /** HOST:PORT, as the other servers should dial it. */
  3: string address
  /**
   * The `run_id` and `revision` of the report that the node would send. The coordinator asks for
   * the report if they differ from those of its last.
   */
  4: i64 run_id
  5: i64 revision
  6: optional NodeReport report
  /** The feature levels at which the node can work. Release 0.1.0 leaves both unset. */
  7: optional i32 oldest_feature_level
  8: optional i32 newest_feature_level
  /** The version of the node's copy of the catalog. */
  9: CatalogVersion catalog
  /** The highest term that the node has ever joined. It joins no lower one. */
  10: i64 highest_term
  /**
   * The term and registration whose requests the node takes now, or 0. It is not live until they are
   * those of the reply, so after a change it sends another heartbeat at once.
   */
  11: i64 term
  12: i64 registration
}

struct HeartbeatReply {
  1: i64 cluster_id
  /** Asks for another heartbeat at once, with the report. */
  2: bool send_report
  /** Higher for each coordinator that becomes the active one. */
  3: i64 term
  /** The level at which the cluster works. Release 0.1.0 leaves it unset. */
  4: optional i32 feature_level
  /**
   * A random number that the catalog gives a node whenever another process or address has had its id
   * since its last heartbeat, as after a restart. 0 until the node has sent its report: the node
   * then takes only the cluster's id and level from the reply.
   */
  5: i64 registration
  /**
   * The node's copy of the catalog is from a history that an operator has given up. Before it takes a
   * new `registration`, it must keep all its data in its folder set-aside/.
   */
  6: bool set_aside
  /** Why the node's /readyz must fail. Empty once all its replicas are in sync and active. */
  7: string not_ready
}

/** Served by the coordinator, on the same port as the API. */
service Membership {
  /** A node is live while these keep coming and their connection stays open. */
  HeartbeatReply heartbeat(1: HeartbeatRequest request) throws (1: gorgeous.GorgeousError error)
}
