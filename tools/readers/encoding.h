#pragma once

#include <iconv.h>

#include <memory>
#include <string>
#include <string_view>
#include <type_traits>

#include "common/base/status.h"

namespace gorgeous::readers {

// Whether a file with these first bytes is binary: not text in a byte encoding, UTF-16 or UTF-32.
bool LooksBinary(std::string_view start);

// Turns a file's bytes into UTF-8, a piece at a time.
class Decoder {
 public:
  // Chooses the encoding. A byte-order mark in `start`, the file's first bytes, wins over
  // `encoding`. With neither, the text is UTF-16 if it looks so, or else UTF-8, or else
  // Windows-1252 if it reads as a Western European language.
  static Result<Decoder> For(std::string_view start, const std::string& encoding);

  // Moves whole characters from the front of `bytes` to the end of `text`. After an error, `text`
  // has all that came before the fault.
  Status Decode(std::string& bytes, bool last, std::string& text);

  const std::string& encoding() const { return encoding_; }
  // Whether it fell back on Windows-1252, which nothing in a file can confirm.
  bool assumed() const { return assumed_; }

 private:
  struct CloseConverter {
    void operator()(iconv_t converter) const { iconv_close(converter); }
  };
  using Converter = std::unique_ptr<std::remove_pointer_t<iconv_t>, CloseConverter>;

  Status Use(const std::string& encoding);
  Status PassUtf8(std::string& bytes, bool last, std::string& text);
  Status Convert(std::string& bytes, bool last, std::string& text);
  Status Fault(char byte) const;

  std::string encoding_ = "UTF-8";
  // Null for UTF-8, which needs no conversion.
  Converter converter_;
  bool may_fall_back_ = false;
  bool assumed_ = false;
};

}  // namespace gorgeous::readers
