/**
 * The Gorgeous API, served by the coordinator (port 9470 by default).
 *
 * Use the framed transport, with the binary or the compact protocol. A frame, either way, holds at
 * most 16,384,000 bytes, Thrift's default limit: a request or a reply that would be larger fails
 * with LIMIT_EXCEEDED, so split large batches. Replies come in the order of their requests.
 *
 * If the server has keys, call `authenticate` first on each connection. If it has a certificate,
 * connect with TLS. It closes a connection that is idle for 15 minutes, by default.
 *
 * A point is an id, a vector and an optional JSON payload. A collection's points are divided among
 * shards, and each shard is stored as one or more replicas, on different nodes.
 *
 * Every method takes one request struct and returns one reply struct. No field is required, and
 * later versions only add fields, enum values and methods.
 */

namespace cpp gorgeous.api
namespace go gorgeous
namespace java gorgeous.api
namespace py gorgeous_api

enum ErrorCode {
  /** A fault in Gorgeous itself. */
  INTERNAL = 1,
  /** The request is wrong, and will be wrong again. */
  INVALID_ARGUMENT = 2,
  /** No such collection, alias, shard, job or node, or no point for `like`. */
  NOT_FOUND = 3,
  ALREADY_EXISTS = 4,
  /** A size is past its limit; the message states the limit. */
  LIMIT_EXCEEDED = 5,
  /** The request does not fit the present state, such as a second job on a busy collection. */
  FAILED_PRECONDITION = 6,
  /** A server that the request needs cannot be reached, or is stopping. */
  UNAVAILABLE = 7,
  DEADLINE_EXCEEDED = 8,
  /** A queue is full. Wait, then try again. */
  OVERLOADED = 9,
  CANCELLED = 10,
  /** Stored data is damaged; the message names the place. */
  CORRUPTION = 11,
  DISK_FULL = 12,
  IO_ERROR = 13,
  /** The server needs a key and the connection has shown none, or the key is wrong. */
  UNAUTHENTICATED = 14,
  /** The connection's key does not allow this method. */
  PERMISSION_DENIED = 15,
  /** This coordinator is not the active one, and has done nothing. Send the request to another. */
  STANDBY = 16,
}

/** The one exception of every method. */
exception GorgeousError {
  1: ErrorCode code
  /** Names the cause and, where there is one, the remedy. */
  2: string message
  /** Whether the same request may succeed later. */
  3: bool retryable
}

// ---- Vectors and ids ----

enum ElementType {
  FLOAT32 = 1,
  FLOAT16 = 2,
  UINT8 = 3,
  INT8 = 4,
}

/** Under every metric a smaller distance is nearer. */
enum Metric {
  /** Squared Euclidean distance. */
  L2 = 1,
  /** The inner product, negated. */
  IP = 2,
  /** 1 - cos. Zero vectors are refused. */
  COSINE = 3,
}

/** A batch of vectors. Values must be finite and at most 1e15 in magnitude. */
struct Vectors {
  /** Little-endian elements, row after row, with no header. */
  1: binary data
  /** The elements in each row. Must equal the collection's. */
  2: i32 dimension
  /**
   * The type of the elements in `data`: FLOAT32 if unset. It need not be the collection's, but
   * values stored in an integer collection must be whole and in range.
   */
  3: optional ElementType element_type
}

enum IdType {
  INT64 = 1,
  /** Any UTF-8 text of at most 1,024 bytes. Ids order by their bytes. */
  STRING = 2,
}

/** A point's id. Set the one field that fits the collection's id type. */
struct PointId {
  1: optional i64 number
  2: optional string text
}

/**
 * A batch of points, as one column for each field. A payload is a JSON object of at most 65,536
 * bytes, nested at most 32 deep, or "" for none. It comes back as it was written, without the white
 * space between tokens.
 */
struct Points {
  1: list<PointId> ids
  /** One for each id. Replies use the collection's element type. */
  2: optional Vectors vectors
  /** One for each id. */
  3: optional list<string> payloads
}

/** A test of a point's payload. docs/filters.md gives the language. */
struct Filter {
  /** Such as `year >= 2020 and lang in $languages`. */
  1: string expression
  /** A JSON object with the value of each `$name`. Pass untrusted text here, not above. */
  2: optional string parameters
}

// ---- Collections ----

enum Partitioning {
  /** A point's shard follows from its id, and every search asks every shard. */
  HASH = 1,
  /**
   * Near points share a shard, and a search asks only the shards that can hold its hits. Each
   * import and reshard learns centroids, the centres of groups of near points, which decide a
   * point's shard. Until one has had enough distinct points for that, points are placed as by HASH.
   */
  SIMILARITY = 2,
}

/**
 * The memory that a collection may use for everything that grows with its data, summed over one
 * replica of each shard. Set one field. With neither it is 20% of the data, or 64 bytes for each
 * vector if that is more.
 */
struct MemoryBudget {
  /** A share of the vectors' size: 0.2 is 20%. May be above 1. */
  1: optional double share
  2: optional i64 size_bytes
}

/** A collection's settings. Only the dimension must be given; replies have every field set. */
struct CollectionConfig {
  /** From 1 to 16,384. */
  1: i32 dimension
  /** FLOAT32 by default. */
  2: optional ElementType element_type
  /** L2 by default. */
  3: optional Metric metric
  /** INT64 by default. */
  4: optional IdType id_type
  /** From 1 to 1,024. By default, one for each live node. */
  5: optional i32 shards
  /** Replicas of each shard, each on a different node: from 1, the default, to 8. */
  6: optional i32 replicas
  /** SIMILARITY by default. */
  7: optional Partitioning partitioning
  8: optional MemoryBudget memory
}

/** How one replica spends its part of the memory budget. */
struct MemoryPlan {
  1: i64 budget_bytes
  /**
   * The total of the codes (compressed vectors), the ids, the navigation index (which finds where a
   * graph search starts), both caches, what finds payloads and answers filters, and the memtable.
   * Only the memtable can take it above the budget.
   */
  2: i64 used_bytes
  /** "pq", "rotated", or "none" where the rows are few enough to scan. */
  3: string quantizer
  4: i32 code_bytes_per_vector
  5: i32 graph_degree
  6: i64 code_bytes
  7: i64 id_bytes
  8: i64 navigation_points
  9: i64 navigation_bytes
  /** Points whose adjacency list is in memory. */
  10: i64 graph_cache_points
  11: i64 graph_cache_bytes
  /** Points whose exact vector is in memory. */
  12: i64 vector_cache_points
  13: i64 vector_cache_bytes
  /** The quantizers' tables and payloads' dictionaries, which do not grow with the data and are outside the budget. */
  14: i64 table_bytes
}

/** One replica of a shard. */
struct ReplicaInfo {
  1: string node_id
  /** HOST:PORT. */
  2: string node_address
  /** Whether it answers searches now. If not, `problem` says why. */
  3: bool serving
  4: optional string problem
  /** Its segments, payloads and log. */
  5: i64 disk_bytes
  6: optional MemoryPlan memory
  /** The immutable index files that hold its points. */
  7: i32 segments
  /** Points in the memtable: durable and searchable, but not yet flushed to a segment. */
  8: i64 buffered_points
  /** Rows of segments that were deleted or replaced, and wait for a merge. */
  9: i64 dead_rows
  /** Whether a flush or a merge is under way or due. */
  10: bool merging
  /** Whether it has every acknowledged write. If not, it catches up once its node is live. */
  11: bool in_sync
  /** Set while it is being copied to replace another replica: the id of that one's node. */
  12: optional string replaces_node_id
  /** Names a damaged file of a replica that still serves. Calls that need the damaged part fail. */
  13: optional string damage
}

struct ShardInfo {
  /** Counted from 0. */
  1: i32 shard
  2: i64 points
  3: list<ReplicaInfo> replicas
}

struct CollectionInfo {
  1: string name
  2: CollectionConfig config
  /** As the nodes last reported, a moment ago. countPoints is exact. */
  3: i64 points
  /** Filled by describeCollection only. */
  4: list<ShardInfo> shards
  /** Sorted. */
  5: list<string> aliases
  /** The centroids that place points by similarity. 0 while points are placed by their ids. */
  6: i32 centroids
  /** The largest shard's points divided by the mean. 1 is perfectly even. */
  7: double imbalance
  /** Stays the same for the collection's life, and differs from that of any other of its name. */
  8: i64 collection_id
  /**
   * The recall that a sample of recent searches gets now. Unset until one has been measured. Only
   * searches that have a target recall are sampled.
   */
  9: optional double measured_recall
  /** The mean target recall of that sample. */
  10: optional double target_recall
}

struct CreateCollectionRequest {
  /** 1 to 128 ASCII letters, digits, '_', '-' and '.', starting with a letter or a digit. */
  1: string name
  2: CollectionConfig config
}

struct CreateCollectionReply {
  1: CollectionInfo collection
}

struct DescribeCollectionRequest {
  1: string name
}

struct DescribeCollectionReply {
  1: CollectionInfo collection
}

struct ListCollectionsRequest {}

struct ListCollectionsReply {
  /** Sorted by name. */
  1: list<CollectionInfo> collections
}

struct DropCollectionRequest {
  1: string name
}

struct DropCollectionReply {}

struct SetAliasRequest {
  /** Spelled as a collection's name is, and not the name of one. */
  1: string name
  /** A collection, not another alias. */
  2: string collection
}

struct SetAliasReply {
  /** The collection that the alias stood for until now. */
  1: optional string previous
}

struct DropAliasRequest {
  1: string name
}

struct DropAliasReply {}

struct CheckShardRequest {
  1: string collection
  2: i32 shard
  /** From 1 to 86,400,000. 3,600,000 by default. */
  3: optional i32 timeout_ms
}

struct CheckShardReply {
  /** For people to read. Empty if all replicas are intact, in sync and hold the same points. */
  1: list<string> problems
  2: i64 points
  3: i64 verified_bytes
}

struct CheckServerRequest {
  /** A node, named as in MoveReplicaRequest. Unset for the coordinator. */
  1: optional string node
  /** From 1 to 86,400,000. 3,600,000 by default. */
  2: optional i32 timeout_ms
}

struct CheckServerReply {
  /** For people to read. Each names a damaged file that is not replaced yet. */
  1: list<string> problems
  2: i64 verified_bytes
  /** For people to read: the last 16 damaged files that the server has replaced since it started. */
  3: list<string> repairs
}

// ---- Points ----
//
// A write that is acknowledged is synced, and visible to every later call. A request with a bad
// point is refused whole. After any other error each shard's part may or may not have applied, and
// the request is safe to repeat. A request names at most 16,384 points, whose ids, payloads and
// vectors, in the collection's element type, take at most 16,384,000 bytes.
//
// Each `timeout_ms` is from 1 to 3,600,000. By default it is 30,000, or 600,000 with a filter.

struct UpsertPointsRequest {
  1: string collection
  /** Each replaces the point with its id, payload included. Of two with one id, the last wins. */
  2: Points points
  3: optional i32 timeout_ms
}

struct UpsertPointsReply {}

struct SetPayloadsRequest {
  1: string collection
  /** Ids that name no point are skipped. */
  2: list<PointId> ids
  /** One for each id. It replaces the point's whole payload; "" removes it. */
  3: list<string> payloads
  4: optional i32 timeout_ms
}

struct SetPayloadsReply {
  /** The distinct ids that named a point. */
  1: i64 updated
}

/** Set one of `ids` and `filter`. */
struct DeletePointsRequest {
  1: string collection
  /** Ids that name no point are skipped. */
  2: optional list<PointId> ids
  /** The matching points are deleted in several steps, so other calls may see only some gone. */
  3: optional Filter filter
  4: optional i32 timeout_ms
}

struct DeletePointsReply {
  1: i64 deleted
}

struct GetPointsRequest {
  1: string collection
  2: list<PointId> ids
  /** True by default. */
  3: optional bool with_vectors
  4: optional i32 timeout_ms
}

struct GetPointsReply {
  /** The points that exist, in the order asked, with their payloads. */
  1: Points points
}

struct CountPointsRequest {
  1: string collection
  2: optional Filter filter
  3: optional i32 timeout_ms
}

struct CountPointsReply {
  1: i64 points
}

/** A scroll is not a snapshot, but a point that exists and matches throughout appears once. */
struct ScrollPointsRequest {
  1: string collection
  /** The last page's `next_after`. Unset for the first page. */
  2: optional PointId after
  /** From 1 to 16,384; 1,000 by default. A page may hold fewer, or none, and not be the last. */
  3: optional i32 limit
  4: optional Filter filter
  /** True by default. */
  5: optional bool with_vectors
  6: optional i32 timeout_ms
  /**
   * The first page's `collection_id`. With it, every page comes from that collection even if
   * `collection` has come to name another, and the call fails with NOT_FOUND once it is dropped.
   */
  7: optional i64 collection_id
}

struct ScrollPointsReply {
  /** By rising id, with their payloads. */
  1: Points points
  /** Unset on the last page. */
  2: optional PointId next_after
  /** As in CollectionInfo. */
  3: i64 collection_id
}

// ---- Search ----

/** Set at most one of `target_recall`, `queue_size` and `exact`. */
struct SearchRequest {
  1: string collection
  /** From 1 to 4,096 queries. Leave its data empty with `like`. */
  2: Vectors queries
  /** Hits for each query, from 1 to 10,000. 10 by default. */
  3: optional i32 k
  /** The share of the true k nearest to find on average: above 0, at most 1. 0.95 by default. */
  4: optional double target_recall
  /** Candidates that each shard keeps in its graph search, from 1 to 100,000. Raised to k if less. */
  5: optional i32 queue_size
  /** Compare with every vector. */
  6: optional bool exact
  /**
   * Return estimated distances, and read from disk only the candidates whose estimates are too
   * close to the k-th to tell whether they are hits. The target recall still holds. To keep it, a
   * query that needs several shards gets exact distances anyway.
   */
  7: optional bool estimate_distances
  /** Answer from the shards that can be reached, instead of failing. `like` needs them all. */
  8: optional bool allow_partial
  /** From 1 to 3,600,000. By default 10,000, or 600,000 for an exact search. */
  9: optional i32 timeout_ms
  /** Only points that pass the filter can be hits. */
  10: optional Filter filter
  11: optional bool with_payloads
  /** Search with this stored point's vector as the only query, and leave the point itself out. */
  12: optional PointId like
  /** Leave out points that are farther than this. */
  13: optional double max_distance
  /** Skip this many of the nearest. offset + k, plus 1 with `like`, is at most 10,000. */
  14: optional i32 offset
  /**
   * Ask for `packed_results` instead of `results`. They say the same, and cost less to write and to
   * read. Release 0.1.0 ignores this, so read `results` if `packed_results` is unset.
   */
  15: optional bool pack_results
}

struct Hit {
  1: PointId id
  /** From the stored vector, unless the result is marked `estimated`. */
  2: double distance
  /** Set if payloads were asked for and the point has one. */
  3: optional string payload
}

struct QueryResult {
  /** Nearest first; ties order by id. Fewer than k only if fewer points qualify. */
  1: list<Hit> hits
  /** 4 KiB pages read from disk for this query, on all shards. */
  2: i64 pages_read
  /** The shards that answered this query, in rising order. */
  3: list<i32> shards_searched
  /** Whether a shard that this query needed did not answer. */
  4: bool is_partial
  /** Whether distances are estimates. */
  5: bool estimated
}

struct ShardFailure {
  1: i32 shard
  2: ErrorCode code
  3: string message
}

struct SearchReply {
  /** One for each query, in order. Empty if `packed_results` is set. */
  1: list<QueryResult> results
  /** Why results are partial. Empty unless `allow_partial` was set. */
  2: list<ShardFailure> failures
  /**
   * With `pack_results`: the fields of every QueryResult and Hit, as columns of little-endian
   * numbers that follow each other without gaps.
   *
   *     u32 Q, H, S           how many queries, hits and searched shards there are in all
   *     u32 contents          1 if ids are strings, plus 2 if some hit has a payload
   *     i64 pages_read[Q]
   *     i64 ids[H]            unless ids are strings
   *     f32 distances[H]
   *     u32 hit_ends[Q]
   *     u32 shard_ends[Q]
   *     u32 flags[Q]          1 for is_partial, plus 2 for estimated; ignore other bits
   *     u32 shards_searched[S]
   *     u32 id_ends[H]        if ids are strings
   *     u32 payload_ends[H]   if some hit has a payload
   *     the UTF-8 bytes of all string ids, and then those of all payloads
   *
   * A column of ends holds running counts. Query i has the hits from hit_ends[i - 1], or from 0 for
   * the first query, to just before hit_ends[i]. Its shards, and the bytes of a hit's id and
   * payload, are found in the same way. A hit without a payload has one of no bytes.
   */
  3: optional binary packed_results
}

// ---- Jobs ----

enum JobKind {
  IMPORT = 1,
  REBUILD = 2,
  MOVE = 3,
  DRAIN = 4,
  REBALANCE = 5,
  RESHARD = 6,
  BACKUP = 7,
}

enum JobState {
  RUNNING = 1,
  SUCCEEDED = 2,
  FAILED = 3,
  CANCELLED = 4,
}

/**
 * Work that runs in the background. A collection runs one job at a time, and the cluster one drain
 * or rebalance. A job that fails or is cancelled changes nothing, except that a drain or rebalance
 * keeps the moves that it has finished. An import, a rebuild or a backup fails if a server that it
 * needs crashes. The other kinds go on.
 */
struct Job {
  1: i64 id
  2: JobKind kind
  /** Empty for a drain and a rebalance. */
  3: string collection
  4: JobState state
  /** What it is doing now, for people to read. */
  5: string step
  /** From 0 to 1. */
  6: double progress
  /** Rows received by an import, or the points that another job covers. 0 for a rebalance. */
  7: i64 rows
  /** Milliseconds since 1970, UTC. */
  8: i64 started_at_ms
  9: optional i64 ended_at_ms
  /** Why it failed. */
  10: optional ErrorCode error_code
  11: optional string error_message
  /**
   * For an import that has succeeded: how many of its ids were written or deleted while it ran, and so
   * stay as those writes left them. Unset if the coordinator failed before it had counted them.
   */
  12: optional i64 overridden_rows
}

struct BeginImportRequest {
  1: string collection
  /**
   * Creates the collection if it is new. It is dropped again if the import does not succeed. If it
   * exists, the fields that are set must agree with it.
   */
  2: optional CollectionConfig create_config
  /** The rows to come, if known. With it, too small a memory budget is refused at once. */
  3: optional i64 expected_rows
  /** With `create_config`: fail with ALREADY_EXISTS if a collection or an alias has the name. */
  4: optional bool only_if_new
  /**
   * Queries like those that searches will ask. The index is tuned to them, which pays if they are
   * unlike the stored vectors. Later merges and jobs go on using them. At most 4,096, and 8 MiB as
   * float32.
   */
  5: optional Vectors sample_queries
}

struct BeginImportReply {
  1: Job job
  /** The collection's settings. */
  2: CollectionConfig config
}

struct ImportBatchRequest {
  1: i64 job_id
  /**
   * The number of rows in this import's earlier batches. Send batches in order, one at a time.
   * Repeating the last batch, after a lost reply, is harmless.
   */
  2: i64 first_row
  3: Vectors vectors
  /**
   * One for each vector. An id that is written again replaces the earlier point. Without ids,
   * rows are numbered from 0, or on from the highest id in the collection. String ids must be
   * given. A batch has at most 262,144 ids or payloads.
   */
  4: optional list<PointId> ids
  /** One for each vector, as in Points. */
  5: optional list<string> payloads
}

struct ImportBatchReply {
  /** Rows received so far. */
  1: i64 rows
}

struct FinishImportRequest {
  1: i64 job_id
}

struct FinishImportReply {
  1: Job job
}

struct RebuildRequest {
  1: string collection
  /** Every shard if unset. */
  2: optional i32 shard
  /** The collection's budget from now on. Cannot be combined with `shard`. */
  3: optional MemoryBudget memory
  /** As in BeginImportRequest. They replace any that were given before. */
  4: optional Vectors sample_queries
}

struct RebuildReply {
  1: Job job
}

/**
 * What is unset stays as it is. With nothing set, the points are only placed anew. With `replicas`
 * alone, the shards stay, and replicas are copied or removed.
 */
struct ReshardRequest {
  1: string collection
  2: optional i32 shards
  3: optional i32 replicas
  4: optional Partitioning partitioning
}

struct ReshardReply {
  1: Job job
}

/** A node is named by its id, the start of its id if no other shares that, or its HOST:PORT. */
struct MoveReplicaRequest {
  1: string collection
  2: i32 shard
  /** May be left out if the shard has one replica. */
  3: optional string from_node
  4: string to_node
}

struct MoveReplicaReply {
  1: Job job
}

struct DrainNodeRequest {
  /** A node, named as in MoveReplicaRequest. */
  1: string node
}

struct DrainNodeReply {
  1: Job job
}

struct UndrainNodeRequest {
  1: string node
}

struct UndrainNodeReply {}

struct RebalanceRequest {}

struct RebalanceReply {
  1: Job job
}

struct GetJobRequest {
  1: i64 job_id
  /** Wait this long, at most 60,000, for the job to end before replying. */
  2: optional i32 wait_ms
}

struct GetJobReply {
  1: Job job
}

struct ListJobsRequest {
  /** Every collection's if unset. */
  1: optional string collection
}

struct ListJobsReply {
  /** Running jobs and the last 100 that ended, oldest first. */
  1: list<Job> jobs
}

struct CancelJobRequest {
  1: i64 job_id
}

struct CancelJobReply {
  1: Job job
}

// ---- Backups ----
//
// A backup is a collection's points at one moment, divided into parts. A part is a fixed list of
// rows, each a point, which is live until it is deleted or replaced. A later backup lists many of
// the same parts, so a client that has kept their points need only ask which are still live.

struct BackupPart {
  /** In all backups of a collection, parts with one id have the same rows in the same order. */
  1: i64 id
  2: i64 rows
  /** Its live rows: at least one. Each of the collection's points is live in exactly one part. */
  3: i64 points
}

struct BeginBackupRequest {
  1: string collection
  /** At most 65,536 ids of parts that the client has. Replicas with those parts are preferred. */
  2: optional list<i64> known_parts
}

struct BeginBackupReply {
  1: Job job
  /** Stays the same for the collection's life, and differs from that of any other of its name. */
  2: i64 collection_id
  3: CollectionConfig config
  /** The backup's moment, in milliseconds since 1970, UTC. */
  4: i64 taken_at_ms
  /** At most 65,536. */
  5: list<BackupPart> parts
}

struct ReadBackupRequest {
  1: i64 job_id
  2: i64 part_id
  /** Counted from 0, and below the part's `rows`. */
  3: i64 first_row
  /** The most rows to cover: from 1 to 65,536, the default. */
  4: optional i32 limit
  /** True by default. Without points, a reply covers `limit` rows, or all that are left. */
  5: optional bool with_points
}

struct ReadBackupReply {
  /** How many rows the reply covers, from `first_row` on: at least one. */
  1: i32 rows
  /** The deletion bitmap: a bit for each row, set if it is live, from the first byte's lowest bit. */
  2: binary live
  /** The live rows in order, with vectors and payloads: at most 16,384, of about 4 MiB in all. */
  3: optional Points points
}

struct FinishBackupRequest {
  1: i64 job_id
}

struct FinishBackupReply {
  1: Job job
}

// ---- The cluster ----

struct NodeInfo {
  1: string node_id
  /** HOST:PORT. */
  2: string address
  3: bool live
  /** Shard replicas placed on it. */
  4: i32 replicas
  /** "io_uring" or "pread". */
  5: string read_method
  /** Whether reads bypass the page cache (O_DIRECT). */
  6: bool direct_io
  /** What an operator should know, such as why io_uring is not in use. */
  7: list<string> warnings
  /** Index memory in use. */
  8: i64 memory_bytes
  /** What its whole data folder takes. */
  9: i64 disk_bytes
  10: string version
  /** Whether it is being drained, or has been. It is given no replicas. */
  11: bool drained
  /** The free space on the disk of its data folder. Unset if that is not known. */
  12: optional i64 disk_free_bytes
}

struct CoordinatorInfo {
  /** HOST:PORT. */
  1: string address
  2: bool active
}

struct ClusterStatusRequest {}

struct ClusterStatusReply {
  1: string cluster_id
  /** The coordinator's version. */
  2: string version
  3: list<NodeInfo> nodes
  4: i32 collections
  5: i32 running_jobs
  /** Shards that no live node serves. */
  6: i32 unavailable_shards
  /** Shards that are served, but by fewer replicas than their collection asks for. */
  7: i32 degraded_shards
  /** Where the catalog is kept: "rocksdb" or "etcd". */
  8: string catalog
  /** With etcd, the coordinators that are running. */
  9: list<CoordinatorInfo> coordinators
  /** What an operator should know of the coordinator, such as a damaged file. */
  10: list<string> warnings
  /** Rises after an upgrade, once every server supports the next level. See docs/upgrades.md. */
  11: i32 feature_level = 1
  /** A node has seen a later catalog than the coordinator has. Nothing is served until recoverCatalog. */
  12: bool catalog_outdated
}

struct PromoteReplicaRequest {
  1: string collection
  2: i32 shard
  /** A live node that the shard has a replica on. */
  3: string node
  /** Allows a node that holds nothing of the shard, which is then empty. */
  4: optional bool allow_empty
}

struct PromoteReplicaReply {
  1: string node_id
  /** The nodes of the shard's other replicas. Each sets its replica aside once it is live. */
  2: list<string> set_aside_node_ids
}

struct RecoverCatalogRequest {
  /** The node whose copy to take. Needed if the copies have diverged, so that none is the latest. */
  1: optional string from_node
  /** Goes ahead although some of the cluster's nodes, which may have a later copy, are away. */
  2: optional bool allow_missing_nodes
}

struct RecoverCatalogReply {
  1: string cluster_id
  2: string from_node_id
  3: i32 collections
  4: list<string> missing_node_ids
  /** The nodes whose copies were given up. Each sets its data aside before it joins again. */
  5: list<string> set_aside_node_ids
  /** Where the coordinator keeps the catalog that was replaced. Empty if that had no collection. */
  6: string set_aside_path
}

struct AuthenticateRequest {
  1: string key
}

struct AuthenticateReply {}

service Gorgeous {
  /**
   * Gives this connection the key's rights. An admin key allows every method; a read-only key
   * allows search, getPoints, scrollPoints, countPoints, describeCollection, listCollections,
   * getJob, listJobs and clusterStatus. A wrong key takes all rights away. A server without keys
   * accepts any.
   */
  AuthenticateReply authenticate(1: AuthenticateRequest request) throws (1: GorgeousError error)

  CreateCollectionReply createCollection(1: CreateCollectionRequest request)
      throws (1: GorgeousError error)

  DescribeCollectionReply describeCollection(1: DescribeCollectionRequest request)
      throws (1: GorgeousError error)

  ListCollectionsReply listCollections(1: ListCollectionsRequest request)
      throws (1: GorgeousError error)

  /** Removes a collection and its data, and cancels its job. Refused while it has an alias. */
  DropCollectionReply dropCollection(1: DropCollectionRequest request)
      throws (1: GorgeousError error)

  /**
   * Makes an alias, or switches it, atomically. An alias stands for its collection in every method
   * but createCollection, dropCollection and this one.
   */
  SetAliasReply setAlias(1: SetAliasRequest request) throws (1: GorgeousError error)

  DropAliasReply dropAlias(1: DropAliasRequest request) throws (1: GorgeousError error)

  /** Reads all that a shard's replicas store, verifies its checksums, and compares them. */
  CheckShardReply checkShard(1: CheckShardRequest request) throws (1: GorgeousError error)

  /** Verifies the files of a server that belong to no one shard: its database, or the catalog. */
  CheckServerReply checkServer(1: CheckServerRequest request) throws (1: GorgeousError error)

  /** Writes points. While indexing is behind it slows down, and then fails as OVERLOADED. */
  UpsertPointsReply upsertPoints(1: UpsertPointsRequest request) throws (1: GorgeousError error)

  SetPayloadsReply setPayloads(1: SetPayloadsRequest request) throws (1: GorgeousError error)

  DeletePointsReply deletePoints(1: DeletePointsRequest request) throws (1: GorgeousError error)

  GetPointsReply getPoints(1: GetPointsRequest request) throws (1: GorgeousError error)

  ScrollPointsReply scrollPoints(1: ScrollPointsRequest request) throws (1: GorgeousError error)

  CountPointsReply countPoints(1: CountPointsRequest request) throws (1: GorgeousError error)

  /** Finds each query's nearest points. Fails if a shard is missing, unless `allow_partial`. */
  SearchReply search(1: SearchRequest request) throws (1: GorgeousError error)

  /**
   * Starts an import job: send rows with importBatch, call finishImport, then wait with getJob.
   * Its rows become durable and searchable together, when the job succeeds. A refused batch fails
   * the job, and so do 10 minutes without one, or 5 s without a connection that has made one of the
   * job's calls. A point that is upserted, given a payload or
   * deleted after this call returns stays as that write left it, whatever the import has for its
   * id. So do not upsert new ids above the highest while an import numbers its rows.
   */
  BeginImportReply beginImport(1: BeginImportRequest request) throws (1: GorgeousError error)

  ImportBatchReply importBatch(1: ImportBatchRequest request) throws (1: GorgeousError error)

  /** Starts indexing the rows that were sent, and returns at once. */
  FinishImportReply finishImport(1: FinishImportRequest request) throws (1: GorgeousError error)

  /** Starts a job that builds the index anew. The old one serves until the new one is ready. */
  RebuildReply rebuild(1: RebuildRequest request) throws (1: GorgeousError error)

  /** Starts a job that shuffles all points into new shards. The old ones serve until then. */
  ReshardReply reshard(1: ReshardRequest request) throws (1: GorgeousError error)

  /** Starts a job that copies a replica to another node, and then removes it from the first. */
  MoveReplicaReply moveReplica(1: MoveReplicaRequest request) throws (1: GorgeousError error)

  /**
   * Starts a job that moves every replica off a node, which need not be live. Refused if one has
   * no other node to go to, or its shard has no live replica to copy from.
   */
  DrainNodeReply drainNode(1: DrainNodeRequest request) throws (1: GorgeousError error)

  /** Lets a drained node be given replicas again. */
  UndrainNodeReply undrainNode(1: UndrainNodeRequest request) throws (1: GorgeousError error)

  /** Starts a job that moves replicas until each collection's are spread evenly over live nodes. */
  RebalanceReply rebalance(1: RebalanceRequest request) throws (1: GorgeousError error)

  /**
   * Starts a backup job, which holds the collection as it is at one moment during this call while
   * writes go on. Read its parts with readBackup, then call finishBackup; an import loads them again.
   * The job fails after 10 minutes without a call, or 5 s after the last call's connection closes.
   */
  BeginBackupReply beginBackup(1: BeginBackupRequest request) throws (1: GorgeousError error)

  /**
   * Reads a page of a part's rows. Make one call at a time, in any order; it is safe to repeat. The
   * job fails if no replica can supply the rows intact.
   */
  ReadBackupReply readBackup(1: ReadBackupRequest request) throws (1: GorgeousError error)

  /** Ends a backup, and returns once its job has succeeded. Safe to repeat. */
  FinishBackupReply finishBackup(1: FinishBackupRequest request) throws (1: GorgeousError error)

  GetJobReply getJob(1: GetJobRequest request) throws (1: GorgeousError error)

  ListJobsReply listJobs(1: ListJobsRequest request) throws (1: GorgeousError error)

  /** Cancels a job and undoes its work. A job that has ended is returned as it is. */
  CancelJobReply cancelJob(1: CancelJobRequest request) throws (1: GorgeousError error)

  ClusterStatusReply clusterStatus(1: ClusterStatusRequest request) throws (1: GorgeousError error)

  /**
   * Serves a stopped shard again from one replica, and gives up the acknowledged writes that this one
   * lacks. Refused while a replica that has them all can serve.
   */
  PromoteReplicaReply promoteReplica(1: PromoteReplicaRequest request)
      throws (1: GorgeousError error)

  /**
   * Replaces the coordinator's catalog, if that is outdated or new and empty, with the latest of the
   * copies that the nodes keep. The nodes must be running, and pointed at this coordinator.
   */
  RecoverCatalogReply recoverCatalog(1: RecoverCatalogRequest request)
      throws (1: GorgeousError error)
}
