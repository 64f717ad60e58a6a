#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous::coordinator::rest {

// Reads a request's JSON body in one pass, straight into the request, with no tree in between. The
// caller says what it expects next, and anything else is an error that names its place, such as
// `points[3].vector[2]`.
//
// The first error is kept. After it, reads return zero or empty values and loops end, so the caller
// need check status() only once, at the end.
class JsonReader {
 public:
  // `json` outlives the reader. Reading fails once the values that were read take more than
  // `max_decoded_bytes` together.
  JsonReader(std::string_view json, std::size_t max_decoded_bytes);

  const Status& status() const { return status_; }
  bool ok() const { return status_.ok(); }
  // Whether any value has been read.
  bool has_begun() const { return has_begun_; }

  bool NextIsString() { return Peek() == '"'; }
  // Steps past the next value if it is null, and returns whether it was.
  bool TakeNull() { return TakeWord("null"); }

  // Each of these reads one value. An error says that the value "must be `expected`".
  bool ReadBool();
  std::int32_t ReadInt32();
  std::int64_t ReadInt64(std::string_view expected = "a whole number of 64 bits");
  double ReadDouble();
  float ReadFloat();
  std::string ReadString(std::string_view expected = "a string");
  // Checks an object of any content, and returns its text as it was written, so that its numbers
  // keep every digit and its keys their order.
  std::string_view ReadRawObject(std::size_t max_bytes, std::size_t max_depth);
  // Fails unless only white space is left.
  void ReadEnd();

  // Fails with `error`, unless the reader has failed already.
  void Fail(Status error);
  // The same, with a message that is the present place and then `complaint`: "k must be a number".
  void FailHere(std::string_view complaint, Code code = Code::kInvalidArgument);

 private:
  friend class Items;
  friend class Members;

  // An object or a list that is being read. The open ones form a chain, which gives the place.
  struct Level {
    const Level* outer = nullptr;
    std::size_t count = 0;  // Of the members or items that have been begun.
    bool in_value = false;  // False between them, when the place is the object or list itself.
    std::string_view key;   // Empty in a list.
  };

  // The next character that is not white space, or NUL at the end or after an error.
  char Peek();
  bool Take(char c);
  bool TakeWord(std::string_view word);
  // Returns a number's text, or fails and returns "".
  std::string_view TakeNumber(std::string_view expected);
  // Reads the string that starts here. The view is into the JSON or, if it has escapes, `scratch`.
  std::string_view TakeString(std::string& scratch);
  std::optional<std::int64_t> TakeInteger(std::string_view expected);
  std::optional<double> TakeDouble();

  // Steps into an object or a list, and makes `level` the innermost.
  void Open(Level& level, char bracket, std::string_view expected);
  // Steps to the level's next member or item. Returns false after `bracket`, or after an error.
  bool StepIn(Level& level, char bracket);

  void CountDecoded(std::size_t bytes);
  void FailType(std::string_view expected);
  void FailSyntax(std::string_view problem);
  std::string Place() const;

  const std::string_view json_;
  const std::size_t max_decoded_bytes_;
  std::size_t at_ = 0;
  std::size_t decoded_bytes_ = 0;
  bool has_begun_ = false;
  const Level* innermost_ = nullptr;
  Status status_;
};

// Steps through a list. The loop's body reads one value each time:
//
//   for (Items items(json, "a list of ids", 100); items.Next();) ids.push_back(json.ReadInt64());
class Items {
 public:
  Items(JsonReader& json, std::string_view expected, std::size_t max_items = SIZE_MAX);
  Items(const Items&) = delete;
  ~Items() { json_.innermost_ = level_.outer; }

  bool Next();

 private:
  JsonReader& json_;
  const std::size_t max_items_;
  JsonReader::Level level_;
};

// Steps through an object. The loop's body is also the list of the keys that the object may have:
//
//   for (Members key(json); key.Next();) {
//     if (key.Required("shard")) request.shard = json.ReadInt32();
//     if (key.Optional("to_node", "to")) request.to_node = json.ReadString();
//   }
//
// The body runs once for each member, and once more at the end to find required keys that are
// missing. It must ask for every key each time, in the same order, so do not use `else`. A key that
// it does not ask for is refused with a list of those that it does, and so is a key given twice.
class Members {
 public:
  explicit Members(JsonReader& json, std::string_view expected = "an object");
  Members(const Members&) = delete;
  ~Members() { json_.innermost_ = level_.outer; }

  bool Next();

  // Whether the present member has this key or its synonym, in which case the caller must read its
  // value. A member whose value is null counts as absent.
  bool Optional(std::string_view name, std::string_view synonym = {});
  // The same, and reading fails if the object ends without the key.
  bool Required(std::string_view name, std::string_view synonym = {});

  // Whether the present member has this very key, for synonyms whose values differ in meaning.
  bool Is(std::string_view name) const { return present_ == name; }

 private:
  static constexpr std::size_t kMaxKeys = 24;

  struct Key {
    std::string_view name;
    std::string_view synonym;
    bool name_seen = false;
    bool synonym_seen = false;
    bool has_value = false;
  };

  void FailUnknownKey();

  JsonReader& json_;
  JsonReader::Level level_;
  std::array<Key, kMaxKeys> keys_;
  std::size_t asked_ = 0;  // How many keys the loop's body has asked for in this run.
  std::string_view present_;
  std::string scratch_;
  bool unclaimed_ = false;  // The present member's key has matched none so far.
  bool ended_ = false;
};

}  // namespace gorgeous::coordinator::rest
