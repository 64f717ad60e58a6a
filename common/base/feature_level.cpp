#include "common/base/feature_level.h"

namespace gorgeous {

Status CheckCanOpen(std::string_view what, std::int32_t stored_level,
                    const FeatureLevels& supported) {
  if (stored_level <= supported.newest) return {};
  return Error(Code::kFailedPrecondition,
               "{} is at feature level {}, but this program supports only up to level {}: start "
               "a later version of Gorgeous",
               what, stored_level, supported.newest);
}

Status CheckCanJoin(const FeatureLevels& node, std::int32_t cluster_level) {
  if (node.Includes(cluster_level)) return {};
  if (cluster_level == kFirstFeatureLevel || node.newest == kFirstFeatureLevel) {
    return Error(Code::kFailedPrecondition,
                 "the {} runs Gorgeous 0.1.0, which cannot work with later versions: stop all "
                 "servers, and start the later version on each",
                 cluster_level == kFirstFeatureLevel ? "coordinator" : "node");
  }
  return Error(Code::kFailedPrecondition,
               "the cluster is at feature level {}, but the node supports levels {} to {}: {}",
               cluster_level, node.oldest, node.newest,
               cluster_level > node.newest ? "upgrade the node"
                                           : "upgrade every server to a release in between first");
}

}  // namespace gorgeous
