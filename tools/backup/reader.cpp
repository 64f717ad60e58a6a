#include "tools/backup/reader.h"

namespace gorgeous::backup {

Result<std::uint64_t> ReadPages(const Folder& folder, const api::CollectionConfig& config,
                                const Part& part, const std::function<Status(Page)>& visit) {
  ASSIGN_OR_RETURN(BlockReader file, folder.Read({FileKind::kPoints, part.id, part.points_digest}));
  std::int64_t rows = 0;
  while (true) {
    ASSIGN_OR_RETURN(const std::string block, file.Next());
    if (block.empty()) break;
    Result<Page> page = DecodePage(block, config);
    if (!page.ok()) return file.Damaged(page.status().message());
    rows += page->rows;
    if (rows > part.rows) break;
    RETURN_IF_ERROR(visit(*std::move(page)));
  }
  if (rows == part.rows) return file.size_bytes();
  return file.Damaged(fmt::format("it does not have its part's {} rows", part.rows));
}

Result<Reader> Reader::Open(const std::string& path) {
  ASSIGN_OR_RETURN(Folder folder, Folder::Lock(path, Folder::Use::kRead));
  std::uint64_t manifest_bytes = 0;
  ASSIGN_OR_RETURN(Manifest manifest, folder.ReadManifest(manifest_bytes));
  return Reader(std::move(folder), std::move(manifest), manifest_bytes);
}

Result<std::uint64_t> Reader::ReadPart(
    const Part& part, const std::function<Status(std::int32_t, api::Points)>& visit) const {
  std::optional<BlockReader> bitmap_file;
  if (part.bitmap_digest) {
    ASSIGN_OR_RETURN(bitmap_file, folder_.Read({FileKind::kBitmap, part.id, *part.bitmap_digest}));
  }
  std::int64_t points = 0;
  const auto take = [&](Page page) -> Status {
    std::string bitmap = page.live;
    if (bitmap_file) {
      ASSIGN_OR_RETURN(bitmap, bitmap_file->Next());
      if (!Covers(page, bitmap))
        return bitmap_file->Damaged("its deletion bitmap does not fit its points");
    }
    points += CountLive(bitmap);
    const std::int32_t rows = page.rows;
    return visit(rows, LivePoints(std::move(page), bitmap));
  };
  ASSIGN_OR_RETURN(std::uint64_t size_bytes, ReadPages(folder_, manifest_.config, part, take));
  if (bitmap_file) {
    ASSIGN_OR_RETURN(const std::string rest, bitmap_file->Next());
    if (!rest.empty())
      return bitmap_file->Damaged("its deletion bitmap goes past its part's last row");
    size_bytes += bitmap_file->size_bytes();
  }
  if (points == part.points) return size_bytes;
  return Error(Code::kCorruption, "{} has {} live points, but {} says {}",
               folder_.PathOf({FileKind::kPoints, part.id, part.points_digest}), points,
               folder_.manifest_path(), part.points);
}

Result<std::uint64_t> Reader::Read(const Visitor& visit) const {
  const auto all_rows = static_cast<double>(manifest_.rows());
  double rows_read = 0;
  std::uint64_t size_bytes = manifest_bytes_;
  const auto take = [&](std::int32_t rows, api::Points points) {
    rows_read += rows;
    return visit(std::move(points), rows_read / all_rows);
  };
  for (const Part& part : manifest_.parts) {
    ASSIGN_OR_RETURN(const std::uint64_t part_bytes, ReadPart(part, take));
    size_bytes += part_bytes;
  }
  return size_bytes;
}

}  // namespace gorgeous::backup
