#pragma once

#include <array>

#include "common/flags/flag_sources.h"

namespace gorgeous::command {

// The names that the IDL, HTTP or the Python client have for our flags, as docs/api.md lists them.
// Every command that takes a flag takes its synonyms too.
inline constexpr auto kFlagSynonyms = std::to_array<FlagSynonym>({
    {"address", "coordinator"},
    {"dimension", "dim"},
    {"element-type", "type"},
    {"from-node", "from"},
    {"id-type", "ids"},
    {"parameters", "params"},
    {"partitioning", "partition"},
    {"target-recall", "recall"},
    {"timeout-ms", "timeout", FlagSynonym::kMilliseconds},
    {"to-node", "to"},
    {"vector-column", "vector-columns"},
    {"vectors", "queries"},
    {"wait", "detach", FlagSynonym::kOpposite},
    {"with-payloads", "no-payloads", FlagSynonym::kOpposite},
    {"with-vectors", "no-vectors", FlagSynonym::kOpposite},
});

}  // namespace gorgeous::command
