#include "shard/index/quantize/product_quantizer.h"

#include <algorithm>
#include <array>

#include "common/base/parallel.h"
#include "common/vector/distance.h"
#include "common/vector/kmeans.h"
#include "common/vector/panel_matrix.h"

namespace gorgeous {
namespace {

constexpr std::size_t kCentroids = 256;
constexpr int kTrainingIterations = 8;

std::size_t SliceStart(const Space& space, std::size_t slices, std::size_t slice) {
  return slice * space.dimension / slices;
}

class ProductQuantizer final : public Quantizer {
 public:
  // `centroids` is [slice][kCentroids][the slice's dimensions], relative to `mean`.
  ProductQuantizer(const Space& space, std::uint32_t slices, std::vector<float> mean,
                   std::vector<float> centroids)
      : space_(space), mean_(std::move(mean)), centroids_(std::move(centroids)) {
    for (std::size_t slice = 0; slice <= slices; ++slice) {
      starts_.push_back(SliceStart(space, slices, slice));
    }
    for (std::size_t slice = 0; slice < slices; ++slice) {
      const std::size_t width = starts_[slice + 1] - starts_[slice];
      PanelMatrix& matrix = matrices_.emplace_back(kCentroids, width);
      for (std::size_t c = 0; c < kCentroids; ++c) {
        const float* centroid = &centroids_[starts_[slice] * kCentroids + c * width];
        matrix.SetDistanceColumn(c, centroid);
        if (space.metric == Metric::kInnerProduct) norms_.push_back(SquaredNorm({centroid, width}));
      }
    }
  }

  QuantizerKind kind() const override { return QuantizerKind::kProduct; }
  std::uint32_t code_bytes() const override { return matrices_.size(); }
  std::uint64_t table_bytes() const override {
    return (2 * centroids_.size() + kCentroids * code_bytes() + norms_.size()) * sizeof(float);
  }

  void Encode(std::span<const float> rows, std::uint8_t* codes) const override {
    std::vector<float> centred;
    std::array<float, kCentroids> distances{};
    for (std::size_t at = 0; at < rows.size(); at += space_.dimension) {
      Subtract(rows.subspan(at, space_.dimension), mean_, centred);
      for (std::size_t slice = 0; slice < matrices_.size(); ++slice) {
        matrices_[slice].Multiply(&centred[starts_[slice]], 1, 0, distances.data());
        *codes++ = BestKernels().arg_min(distances.data(), kCentroids);
      }
    }
  }

  void Prepare(std::span<const float> query, PreparedQuery& out) const override {
    if (space_.metric == Metric::kInnerProduct) {
      out.centred.assign(query.begin(), query.end());
      out.distance_offset = -BestKernels().dot(query.data(), mean_.data(), query.size());
    } else {
      Subtract(query, mean_, out.centred);
      out.distance_offset = SquaredNorm(out.centred) * Scale();
    }
    out.error_scale = 1;
    out.values.resize(matrices_.size() * kCentroids);
    for (std::size_t slice = 0; slice < matrices_.size(); ++slice) {
      matrices_[slice].Multiply(&out.centred[starts_[slice]], 1, 0,
                                &out.values[slice * kCentroids]);
    }
    for (std::size_t i = 0; i < norms_.size(); ++i) out.values[i] -= norms_[i];
  }

  void Score(const PreparedQuery& query, const std::uint8_t* codes, Picks picks,
             float* out) const override {
    const std::size_t slices = matrices_.size();
    for (std::size_t i = 0; i < picks.count; ++i) {
      PrefetchBytes(codes + picks.Ahead(i) * slices, slices);
      const std::uint8_t* code = codes + picks.rows[i] * slices;
      const auto term = [&](std::size_t slice) {
        return query.values[slice * kCentroids + code[slice]];
      };
      float sum = 0;
      std::size_t slice = 0;
      for (; slice + 4 <= slices; slice += 4) {
        sum += (term(slice) + term(slice + 1)) + (term(slice + 2) + term(slice + 3));
      }
      for (; slice < slices; ++slice) sum += term(slice);
      *out++ = query.distance_offset + sum * Scale();
    }
  }

  double PrepareMicroseconds() const override {
    return 0.03 * space_.dimension + 0.05 * code_bytes();
  }
  double ScoreMicroseconds() const override { return 0.015 + 0.0007 * code_bytes(); }

  void WriteTables(SectionWriter& out) const override {
    out.Put(code_bytes());
    out.PutArray(mean_);
    out.PutArray(centroids_);
  }

 private:
  // Tables hold squared distances, which for unit vectors are twice 1 - cos, or -2 * dot.
  float Scale() const { return space_.metric == Metric::kL2 ? 1.0F : 0.5F; }

  Space space_;
  std::vector<float> mean_;
  std::vector<float> centroids_;
  std::vector<std::size_t> starts_;
  std::vector<PanelMatrix> matrices_;
  std::vector<float> norms_;  // Of the centroids, under inner product only.
};

}  // namespace

Result<std::unique_ptr<Quantizer>> TrainProductQuantizer(const Space& space,
                                                         std::span<const float> sample,
                                                         std::uint32_t code_bytes,
                                                         unsigned threads) {
  std::vector<float> mean = Mean(sample, space.dimension);
  std::vector<float> centroids(space.dimension * kCentroids);
  RETURN_IF_ERROR(
      ParallelFor(code_bytes, 1, threads, [&](std::size_t slice, std::size_t, unsigned) {
        const std::size_t start = SliceStart(space, code_bytes, slice);
        const std::size_t end = SliceStart(space, code_bytes, slice + 1);
        std::vector<float> rows;
        rows.reserve(sample.size() / space.dimension * (end - start));
        for (std::size_t at = 0; at < sample.size(); at += space.dimension) {
          for (std::size_t i = start; i < end; ++i) rows.push_back(sample[at + i] - mean[i]);
        }
        std::ranges::copy(KMeans(rows, end - start, kCentroids, kTrainingIterations),
                          &centroids[start * kCentroids]);
        return Status();
      }));
  return {
      std::make_unique<ProductQuantizer>(space, code_bytes, std::move(mean), std::move(centroids))};
}

Result<std::unique_ptr<Quantizer>> ReadProductQuantizer(SectionReader& in, const Space& space) {
  std::uint32_t slices = 0;
  std::vector<float> mean;
  std::vector<float> centroids;
  RETURN_IF_ERROR(in.Get(slices));
  RETURN_IF_ERROR(in.GetCoordinates(mean));
  RETURN_IF_ERROR(in.GetCoordinates(centroids));
  RETURN_IF_ERROR(in.Expect(slices >= 1 && slices <= space.dimension &&
                                mean.size() == space.dimension &&
                                centroids.size() == space.dimension * kCentroids,
                            "product quantizer"));
  return {std::make_unique<ProductQuantizer>(space, slices, std::move(mean), std::move(centroids))};
}

}  // namespace gorgeous
