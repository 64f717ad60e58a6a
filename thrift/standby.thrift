/**
 * What a standby coordinator says to the active one, on the API's port and with an admin key.
 * docs/coordinators.md explains the protocol, and gorgeous.thrift's conventions hold here too.
 *
 * A standby also passes its clients' calls on. Those are gorgeous.thrift's own methods, under the
 * names "forwarded.METHOD", which are never passed on again. The calls of an import or a backup that
 * came by HTTP are named "forwarded.http.METHOD", and do not tie the job to their connection.
 */

include "gorgeous.thrift"

namespace cpp gorgeous.internal

/** Reports the standby's view, and asks for the next one. The reply may wait for a change. */
struct FollowRequest {
  /** The standby's lease in etcd, by which the active coordinator knows it. */
  1: i64 lease_id
  /** The version of the catalog that it serves from. Both are 0 for none. */
  2: i64 term
  3: i64 revision
  /** The routers that it has, which need not be sent. */
  4: list<i64> router_ids
  /** Rises with each request for a first page. The requests for its further pages repeat it. */
  5: i64 serial
  6: i32 page
  /** Says that the standby has stopped serving for good, and need not be waited for. */
  7: bool is_goodbye
}

/** How the active coordinator judges a node by its heartbeats. */
struct NodeHealth {
  1: i64 node_id
  2: bool suspect
  3: bool silent
  4: bool has_vouched
}

/** One page of the records that bring the standby's view to this version. */
struct FollowReply {
  1: i64 term
  2: i64 revision
  /** Whether the pages have all records of the catalog, and not only the changed ones. */
  3: bool whole
  4: map<binary, binary> records
  5: list<binary> erased
  6: bool has_more_pages
  7: list<NodeHealth> nodes
}

/** A query that a standby has served, with all that decides its recall. */
struct SharedQuery {
  1: i64 collection_id
  /** Little-endian f32. */
  2: binary vector
  3: i32 k
  4: double target_recall
  5: bool estimate_distances
  6: optional double max_distance
  7: optional gorgeous.Filter filter
}

/** Offers some of a standby's recent queries to the samples from which recall is measured. */
struct ShareQueriesRequest {
  1: list<SharedQuery> queries
}

struct ShareQueriesReply {}

service Standbys {
  FollowReply follow(1: FollowRequest request) throws (1: gorgeous.GorgeousError error)

  ShareQueriesReply shareQueries(1: ShareQueriesRequest request)
      throws (1: gorgeous.GorgeousError error)
}
