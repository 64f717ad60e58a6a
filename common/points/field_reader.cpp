#include "common/points/field_reader.h"

#include <algorithm>

#include "common/points/json_cursor.h"
#include "common/points/payload.h"
#include "common/points/value_key.h"

namespace gorgeous::points {

class FieldReader::Pass {
 public:
  Pass(std::string_view payload, const Visitor& visit) : cursor_(payload), visit_(visit) {}

  void ReadValue(const Step& step, std::size_t depth) {
    // Only a damaged payload is deeper.
    const bool may_enter = depth < kMaxPayloadDepth;
    if (may_enter && cursor_.Take('[')) {
      ReadElements(step, depth + 1);
    } else if (may_enter && !step.next.empty() && cursor_.Take('{')) {
      ReadMembers(step, depth + 1);
    } else if (step.field) {
      cursor_.ReadKey(scratch_);
      visit_(*step.field, scratch_);
    } else {
      cursor_.SkipValue();
    }
  }

 private:
  void ReadElements(const Step& step, std::size_t depth) {
    if (cursor_.Take(']')) return VisitOpaque(step);
    while (cursor_.NextItem()) ReadValue(step, depth);
  }

  void ReadMembers(const Step& step, std::size_t depth) {
    VisitOpaque(step);
    // Keys are unique, so the rest of the payload cannot matter once each has been seen.
    std::size_t unseen = step.next.size();
    while ((depth > 1 || unseen > 0) && cursor_.NextItem()) {
      const auto next = std::ranges::find(step.next, cursor_.ReadName(scratch_), &Step::name);
      if (next == step.next.end()) {
        cursor_.SkipValue();
      } else {
        ReadValue(*next, depth);
        --unseen;
      }
    }
  }

  void VisitOpaque(const Step& step) {
    if (step.field) visit_(*step.field, {kOpaqueTag});
  }

  JsonCursor cursor_;
  const Visitor& visit_;
  std::string scratch_;
};

std::size_t FieldReader::Add(const FieldPath& path) {
  Step* step = &root_;
  for (const std::string& name : path) {
    const auto known = std::ranges::find(step->next, name, &Step::name);
    step = known != step->next.end() ? &*known : &step->next.emplace_back(Step{.name = name});
  }
  const std::size_t field = step->field.value_or(fields_);
  if (field == fields_) ++fields_;
  step->field = field;
  return field;
}

void FieldReader::Read(std::string_view payload, const Visitor& visit) const {
  Pass(payload, visit).ReadValue(root_, 0);
}

}  // namespace gorgeous::points
