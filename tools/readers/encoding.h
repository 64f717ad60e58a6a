#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous::readers {

// Whether a file that starts so is neither text in a byte encoding, nor UTF-16 or UTF-32.
bool LooksBinary(std::string_view start);

// Turns a file's bytes into UTF-8, a piece at a time.
class Decoder {
 public:
  // A byte-order mark in `start`, the file's first bytes, wins over `encoding`. With neither, the
  // text is UTF-16 if it looks so, or else UTF-8, or else Windows-1252 if it reads as Western text.
  static Result<Decoder> For(std::string_view start, const std::string& encoding);

  // Moves whole characters from the front of `bytes` to the end of `text`. After an error, `text`
  // has all that came before the fault.
  Status Decode(std::string& bytes, bool last, std::string& text);

  const std::string& encoding() const { return encoding_; }
  // Whether it fell back on Windows-1252, which nothing in a file can confirm.
  bool assumed() const { return assumed_; }

 private:
  Status Use(const std::string& encoding);
  Status PassUtf8(std::string& bytes, bool last, std::string& text);
  Status Convert(std::string& bytes, bool last, std::string& text);
  Status Fault(char byte) const;

  std::string encoding_ = "UTF-8";
  // An iconv_t, or null for UTF-8.
  std::shared_ptr<void> converter_;
  bool may_fall_back_ = false;
  bool assumed_ = false;
};

}  // namespace gorgeous::readers
