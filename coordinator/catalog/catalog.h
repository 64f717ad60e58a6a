#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "common/base/feature_level.h"
#include "common/base/mutex.h"
#include "coordinator/catalog/catalog_copy.h"
#include "coordinator/catalog/catalog_edit.h"
#include "coordinator/catalog/catalog_feed.h"
#include "coordinator/catalog/undoing_writer.h"

namespace gorgeous::coordinator {

// The cluster's durable metadata: its collections and where their replicas are, aliases, jobs,
// nodes and pending deletions. Points are not in it.
//
// This class orders the writes and publishes their results. Readers take a ClusterView. The rules
// for each kind of record are in collection_edits.h, job_edits.h and node_edits.h.
//
// Thread-safe. The const methods and NoteOutdated answer from memory; the others wait for the
// store.
class Catalog {
 public:
  // Decides on a write from the latest view. An error, or an edit left empty, writes nothing. It
  // may run twice, if the catalog has to be upgraded first; the last run counts.
  using Transaction = std::function<Status(const ClusterView&, CatalogEdit&)>;

  // Loads the catalog and starts a new term, or a new cluster if the store is empty. A catalog of a
  // later feature level than `levels` has is refused, and left as it is.
  static Result<std::unique_ptr<Catalog>> Open(std::unique_ptr<CatalogStore> store,
                                               RouterDecoder decode_router,
                                               const FeatureLevels& levels = kFeatureLevels,
                                               Environment& environment = Environment::System());

  // For a standby: a catalog that has no store, takes no writes, and shows the views that the
  // active coordinator has made.
  static std::unique_ptr<Catalog> Mirror(Environment& environment);
  void Show(ClusterViewPtr view);

  // Makes Open's check of the feature level on the stored value of the cluster's record alone.
  static Status CheckSupports(std::string_view cluster_record,
                              const FeatureLevels& levels = kFeatureLevels);

  Catalog(std::unique_ptr<CatalogStore> store, const FeatureLevels& levels,
          Environment& environment)
      : store_(std::move(store)), levels_(levels), environment_(environment), writer_(*store_) {}

  ClusterViewPtr view() const;
  const CatalogFeed& feed() const { return feed_; }
  // The last write after which a search or a read from an earlier view may be wrong.
  CatalogVersion reads_changed_at() const;
  // `listener` runs after each write, once the feed has it. It must not block.
  void OnWrite(std::function<void()> listener);

  // Runs `transaction` while no other runs, and stores its edit in one atomic, synced write.
  // Readers see the edit only once it is durable. After a failure they never do.
  Status Update(const Transaction& transaction);

  // Stores the router that a job has learned for a generation, ahead of that job's commit. It is
  // erased again once no collection and no running job has that id.
  Status PutRouter(std::int64_t generation, std::shared_ptr<const Router> router);

  // Makes sure that the store has the collection as the view does. A failed write may have changed
  // it there, and the next coordinator would then act on another in-sync set than this one has.
  // There is nothing to do unless has_write_to_undo.
  Status ConfirmStored(const Collection& collection);
  bool has_write_to_undo() const { return has_write_to_undo_; }

  // Fails if the catalog is *outdated*: a node has seen changes that it lacks. It then takes no
  // write, and nothing may be served from it, until Recover.
  Status CheckCurrent() const;
  // Takes effect at once, unless the catalog has been recovered since `term`. Returns whether this
  // is news, which the caller must then store.
  bool NoteOutdated(std::int64_t term, const std::string& why);
  Status StoreOutdated();

  // Replaces an outdated catalog with `copy`, or keeps its records if that is null, and starts a
  // term above `highest_term`. If it is interrupted, the catalog stays outdated.
  Status Recover(const CatalogCopy* copy, std::int64_t highest_term);

  // Verifies the store's files, and repairs them.
  CatalogStore::Findings Check();

  // The feature levels that this coordinator supports.
  const FeatureLevels& levels() const { return levels_; }
  CatalogStore::Info store_info() const { return store_->info(); }
  // Why the last write failed, until one succeeds.
  Status write_error() const;

 private:
  Status Load(RouterDecoder decode_router) REQUIRES(write_mutex_);
  Status StartTerm() REQUIRES(write_mutex_);
  std::int64_t TermAbove(std::int64_t term) const;
  // Erases every record but the cluster's, and stores all of `copy` but that one.
  Status ReplaceRecords(const CatalogCopy& copy) REQUIRES(write_mutex_);
  // Stores `edit` as the next revision of `base`.
  Status Commit(const ClusterView& base, const CatalogEdit& edit) REQUIRES(write_mutex_);
  Status Write(const ClusterView& base, const db::Changes& changes) REQUIRES(write_mutex_);

  const std::unique_ptr<CatalogStore> store_;
  const FeatureLevels levels_;
  Environment& environment_;
  CatalogFeed feed_;

  Mutex write_mutex_;  // Held while the store is in use.
  UndoingWriter writer_ GUARDED_BY(write_mutex_);
  RouterStore routers_ GUARDED_BY(write_mutex_);
  std::function<void()> on_write_ GUARDED_BY(write_mutex_);
  // These let the checks that every call makes pass without a mutex.
  std::atomic<bool> has_write_to_undo_ = false;
  std::atomic<bool> is_outdated_ = false;

  mutable Mutex view_mutex_;  // Held only for a moment.
  ClusterViewPtr view_ GUARDED_BY(view_mutex_) = std::make_shared<ClusterView>();
  Status write_error_ GUARDED_BY(view_mutex_);
  CatalogVersion reads_changed_at_ GUARDED_BY(view_mutex_);
  std::string why_outdated_ GUARDED_BY(view_mutex_);
};

}  // namespace gorgeous::coordinator
