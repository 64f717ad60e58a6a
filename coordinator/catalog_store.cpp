#include "coordinator/catalog_store.h"

#include "common/base/file.h"

namespace gorgeous::coordinator {
namespace {

class LocalCatalogStore final : public CatalogStore {
 public:
  explicit LocalCatalogStore(std::unique_ptr<db::Database> database)
      : database_(std::move(database)) {}

  Status Load(const db::Visitor& visit) override { return database_->Scan("", visit); }

  Status Write(const db::Changes& changes) override {
    return database_->Write(changes, db::Sync::kYes);
  }

 private:
  const std::unique_ptr<db::Database> database_;
};

}  // namespace

Result<std::unique_ptr<CatalogStore>> OpenLocalCatalogStore(const std::string& directory) {
  ASSIGN_OR_RETURN(std::unique_ptr<db::Database> database, db::Database::Open(directory));
  RETURN_IF_ERROR(SyncDirectory(directory + "/.."));
  return std::unique_ptr<CatalogStore>(std::make_unique<LocalCatalogStore>(std::move(database)));
}

}  // namespace gorgeous::coordinator
