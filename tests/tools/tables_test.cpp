#include <gmock/gmock.h>

#include <random>

#include "tests/support/status_matchers.h"
#include "tests/tools/reading.h"

namespace gorgeous::readers {
namespace {

using test::ReadPoints;
using test::ReplaceAll;
using testing::HasSubstr;

struct TableCase {
  std::string text;
  // The points, or a part of the message.
  std::string expected;
  ReadOptions options;
  Content content = Content::kPoints;
};

void ExpectPoints(const std::vector<TableCase>& cases) {
  for (const auto& [text, expected, options, content] : cases) {
    EXPECT_EQ(ReadPoints({"a.txt", text, options}, content).points, expected) << text;
  }
}

void ExpectRefusals(const std::vector<TableCase>& cases) {
  for (const auto& [text, expected, options, content] : cases) {
    const test::Reading reading = ReadPoints({"a.csv", text, options}, content);
    EXPECT_TRUE(test::Fails(reading.status, Code::kInvalidArgument, expected))
        << text.substr(0, 200) << reading.points;
  }
}

TEST(Tables, GiveTheSamePointsHoweverTheyAreSaved) {
  const std::string clean =
      "id,title,zip,price,v0,v1\n"
      "9007199254740993,Émile,007,1.10,0.5,-1.25\n"
      "2,\"a; \"\"b\"\"\nc\",123,,0.125,3\n";
  const std::string semicolons =
      "id;title;zip;price;v0;v1\n"
      "9007199254740993;Émile;007;1,10;0,5;-1,25\n"
      "2;\"a; \"\"b\"\"\nc\";123;;0,125;3\n";
  const std::string powershell =
      "#TYPE System.Management.Automation.PSCustomObject\n"
      R"("id","title","zip","price","v0","v1")"
      "\n"
      R"("9007199254740993","Émile","007","1,10","0,5","-1,25")"
      "\n"
      "\"2\",\"a; \"\"b\"\"\nc\",\"123\",,\"0,125\",\"3\"\n";
  const std::vector<std::string> spellings = {
      clean,
      semicolons,
      powershell,
      "sep=;\n" + semicolons,
      "Books, by year\n\n" + clean,
      "Books;;;;;\nExported on;2024-01-31;;;;\n;;;;;\n" + semicolons + ";;;;;\n;;;;;\n",
      ReplaceAll(clean, ",", "\t"),
      ReplaceAll(clean, ",", "|"),
      ReplaceAll(clean, ",", ", "),
      ReplaceAll(clean, "25\n", "25\n\n,,,,,\n"),
      ReplaceAll(clean, "25\n", "25\n\uFEFFid,title,zip,price,v0,v1\n"),
      ReplaceAll(ReplaceAll(clean, "25\n", "25,\n"), ",3\n", ",3,\n"),
      ReplaceAll(clean, ",007", ",=\"007\""),
      "," + ReplaceAll(ReplaceAll(clean, "\n9", "\n0,9"), "\n2", "\n1,2")};
  const std::string expected =
      R"(9007199254740993 [0.5 -1.25] {"title":"Émile","zip":"007","price":1.10})"
      "\n"
      R"(2 [0.125 3] {"title":"a; \"b\"\nc","zip":"123"})"
      "\n";
  for (const std::string& text : spellings) {
    for (const auto& [way, name, bytes] : test::WaysOfSaving("csv", text)) {
      ASSERT_EQ(ReadPoints({name, bytes}).points, expected) << way << " of\n" << text;
    }
  }
}

TEST(Tables, AreReadAsNumPyPandasAndRWriteThem) {
  const std::string plain = "[0.5 1.5 2.5]\n[3.5 4.5 5.5]\n";
  const std::string from_1 = "1 [0.5 1.5]\n2 [3.5 4.5]\n";
  ExpectPoints({
      {"5.0e-01 1.5e+00 2.5e+00\n3.5e+00 4.5e+00 5.5e+00\n", plain},
      {"# made by me\n# x y z\n  0.5   1.5 2.5\n  3.5   4.5 5.5\n# the end\n", plain},
      {"0,1,2\n0.5,1.5,2.5\n3.5,4.5,5.5\n", plain},
      {",0,1,2\n0,0.5,1.5,2.5\n1,3.5,4.5,5.5\n", plain},
      {",Unnamed: 0,a,b,c\n0,0,0.5,1.5,2.5\n1,1,3.5,4.5,5.5\n", plain},
      {"0,5;1,5;2,5\n3,5;4,5;5,5\n", plain},
      {"My vectors\n0,5 1,5 2,5\n3,5 4,5 5,5\n", plain},
      {"e10,e2,e1\n2.5,1.5,0.5\n5.5,4.5,3.5\n", plain},
      {"embedding\n\"[0.5, 1.5, 2.5]\"\n\"[3.5, 4.5, 5.5]\"\n", plain},
      {",x,y\napple,1,2\n007,3,4\n", "\"apple\" [1 2]\n\"007\" [3 4]\n"},
      {"\"\",\"V1\",\"V2\"\n\"1\",0.5,1.5\n\"2\",3.5,4.5\n", from_1},
      {"\"V1\" \"V2\"\n\"1\" 0.5 1.5\n\"2\" 3.5 4.5\n", from_1},
      {" id e\n0 1 \"[0.5, 1.5]\"\n1 2 \"[3.5, 4.5]\"\n", from_1},
      {"ID,0,1\n1.0,0.5,1.5\n2.0,3.5,4.5\n", from_1},
      {"# id,v0,v1\n1.000000000000000000e+00,0.5,1.5\n2e+00,3.5,4.5\n", from_1},
      {"1,0.5,1.5\n2,3.5,4.5\n7,1.0,2.0\n", from_1 + "7 [1 2]\n"},
      {"a,1,2\nb,3,4\n", "\"a\" [1 2]\n\"b\" [3 4]\n"},
      {"x;y\n1.234,5;\u22120,5\n0.25;1,5\n", "[1234.5 -0.5]\n[0.25 1.5]\n"},
      {"1,2\n3,4\n", "[1 2]\n[3 4]\n"},
      {"0,1,2\n3,4,5\n", "[0 1 2]\n[3 4 5]\n"},
      {"label,1x1,1x2\n5,0,255\n", "[0 255] {\"label\":5}\n"},
      {"length,width,species\n5.1,3.5,iris\n", "[5.1 3.5] {\"species\":\"iris\"}\n"},
      {"word,0,1\nNA,1,2\n", "[1 2]\n", {.header = true, .payload_columns = "none"}},
  });
}

TEST(Tables, TakeAListInOneCellInAnySpelling) {
  for (const std::string list :
       {"\"[0.5, -2]\"", "[0.5,-2]", "[ 0.5 -2. ]", "\"[ 5.e-01\n -2.e+00]\"", "\"{0.5,-2}\"",
        "\"(0.5, -2)\"", "\"c(0.5, -2)\"", "\"[[0.5, -2]]\"", "0.5 -2", "\"0.5,-2\"",
        "\"[0,5; -2]\"", "\"array([ 0.5, -2. ], dtype=float32)\"",
        "\"[np.float32(0.5), np.float32(-2.0)]\""}) {
    ExpectPoints({{"id,e,year\n7," + list + ",1815\n", "7 [0.5 -2] {\"year\":1815}\n"}});
  }
  ExpectPoints({{"a\t0.5,1.5,2.5\nb\t1,2,3\n", "\"a\" [0.5 1.5 2.5]\n\"b\" [1 2 3]\n"},
                {"7,\"[1, 2]\",x\n", "7 [1 2] {\"column_3\":\"x\"}\n"},
                {"id,tags,e\n1,[1],\"[1, 2]\"\n2,\"[1, 2]\",\"[3, 4]\"\n",
                 "1 [1 2] {\"tags\":[1]}\n2 [3 4] {\"tags\":[1,2]}\n"}});
}

TEST(Tables, GiveEachPayloadColumnOneType) {
  ExpectPoints(
      {{"vector,n,ok,land,phone,payload\n"
        "[1],123456789012345678901,True,NA,+4930,\"{\"\"a\"\": 1}\"\n"
        "[2],NA,FALSE,DE,4930,\n",
        R"([1] {"n":123456789012345678901,"ok":true,"land":"NA","phone":"+4930","a":1})"
        "\n"
        R"([2] {"ok":false,"land":"DE","phone":"4930"})"
        "\n"},
       {"x;y;sum\n0,5;1;1.234,5\n", "[0.5 1] {\"sum\":1234.5}\n"},
       {"vector\tsaid\n[1]\t\"No\" she said\n", "[1] {\"said\":\"\\\"No\\\" she said\"}\n"},
       {"vector,t\n[1],\"[1],\"\"x\"\":[2]\"\n", "[1] {\"t\":\"[1],\\\"x\\\":[2]\"}\n"},
       {"id,x,y,zip\n1.0,1,2,123\n",
        "\"1.0\" [1 2] {\"zip\":\"123\"}\n",
        {.text_columns = "zip", .text_ids = true}}});

  EXPECT_THAT(ReadPoints({"a.csv", "id,x,y\n1,1,2\n2,3,4\nTotal,4,6\n"}).notes.warnings,
              testing::ElementsAre(HasSubstr("it holds \"Total\" among its numbers")));
  const std::string late = "vector,zip\n" + test::Repeat("[1],123\n", 1500) + "[1],007\n";
  const test::Reading reading = ReadPoints({"a.csv", late});
  EXPECT_THAT(reading.points, testing::EndsWith("{\"zip\":123}\n[1] {\"zip\":\"007\"}\n"));
  EXPECT_THAT(reading.notes.warnings,
              testing::ElementsAre(HasSubstr(R"(line 1502, column 2 ("zip"): "007" is kept)")));
}

TEST(Tables, NameWhatIsAmbiguousAndTheFlagThatResolvesIt) {
  struct Ambiguity {
    std::string text;
    std::string place;
    std::string flag;
    ReadOptions resolved;
    std::string first_point;
  };
  const std::vector<Ambiguity> ambiguities = {
      {"0,1,2\n7,3,9\n", "line 1, column 1", "--header", {.header = true}, "[7 3 9]"},
      {"0,1,2\n7,3,9\n", "line 1, column 1", "--header", {.header = false}, "[0 1 2]"},
      {"5,9,9\n6,3,1\n7,0,4\n", "line 1: column 1", "--id-column", {.id_column = "1"}, "5 [9 9]"},
      {"5,9,9\n6,3,1\n7,0,4\n",
       "line 1: column 1",
       "--id-column",
       {.id_column = "none"},
       "[5 9 9]"},
      {"5,0.5,1.5\n",
       "line 1: column 1",
       "--id-column",
       {.expected_dimension = [] { return 2; }},
       "5 [0.5 1.5]"},
      {"cat,1,2\ncat,3,4\n",
       "line 1: column 1",
       "--id-column",
       {.id_column = "none"},
       R"([1 2] {"column_1":"cat"})"},
      {",x,y\n4,1,2\n4,3,4\n",
       "line 1: column 1",
       "--id-column unnamed",
       {.id_column = "unnamed"},
       "4 [1 2]"},
      {"x;y\n1,234;5,678\n",
       "line 2, column 1 (\"x\")",
       "--decimal",
       {.decimal = ','},
       "[1.234 5.678]"},
      {"x;y\n1.234;5.678\n",
       "line 2, column 1 (\"x\")",
       "--decimal",
       {.decimal = '.'},
       "[1.234 5.678]"},
      {"vector\n\"[0,5, 1,5]\"\n", "line 2, column 1", "--decimal", {.decimal = ','}, "[0.5 1.5]"},
      {"lat,lon,year\n0.5,1.5,1815\n",
       "line 1: column 3 (\"year\")",
       "--vector-columns",
       {.vector_columns = "lat:lon"},
       R"([0.5 1.5] {"year":1815})"},
      {"x,y,n\n0.5,1.5,2.5\n",
       "column 3 (\"n\")",
       "--vector-columns",
       {.vector_columns = "x,y"},
       R"([0.5 1.5] {"n":2.5})"},
      {"vector,tags\n[1],\"1,2\"\n",
       "line 2, column 2",
       "--decimal",
       {.decimal = '.'},
       R"([1] {"tags":"1,2"})"},
      {"a1,a2,b1,b2\n1,2,3,4\n",
       "column 3 (\"b1\")",
       "--vector-columns",
       {.vector_columns = "b*", .payload_columns = "2"},
       R"([3 4] {"a2":2})"},
      {test::Repeat("0.5,1.5,2.5,1\n", 8),
       "line 1: column 4",
       "--vector-columns",
       {.vector_columns = "1:3"},
       R"([0.5 1.5 2.5] {"column_4":1})"},
      {"Made by,me\nleft,right\n0.5,1.5\n",
       "line 2, column 1",
       "--skip-lines",
       {.skip_lines = 1},
       "[0.5 1.5]"},
      {test::Encode("vector,t\n[1],Привет\n", "CP1251"),
       "line 2: character 5",
       "--encoding",
       {.encoding = "windows-1251"},
       R"([1] {"t":"Привет"})"},
      {test::Encode("vector,t\n[1],Müller\n", "MACINTOSH"),
       "line 2: character 6",
       "--encoding",
       {.encoding = "macintosh"},
       R"([1] {"t":"Müller"})"},
  };
  for (const auto& [text, place, flag, resolved, first_point] : ambiguities) {
    EXPECT_THAT(ReadPoints({"a.csv", text}).status.message(),
                testing::AllOf(HasSubstr(place), HasSubstr(flag)))
        << text;
    EXPECT_THAT(ReadPoints({"a.csv", text, resolved}).points,
                testing::StartsWith(first_point + "\n"));
  }
}

TEST(Tables, KeepAVectorInTheOrderOfItsNumbers) {
  const std::string text = "l2_0,l2_1,l2_10,l2_2\n0,1,10,2\n";
  ExpectPoints({{text, "[0 1 2 10]\n"},
                {text, "[0 1 2 10]\n", {.vector_columns = "l2_*"}},
                {text, "[0 1 2 10]\n", {.vector_columns = "l2_0:l2_2"}},
                {text, "[0 1 10 2]\n", {.vector_columns = "1:4"}},
                {"0,1,10,2\n0.5,1.5,10.5,2.5\n", "[0.5 1.5 2.5 10.5]\n", {.header = true}},
                {"1x1,2x1,1x2,2x2\n1,2,3,4\n", "[1 2 3 4]\n"}});
}

TEST(Tables, AreSplitAtCommasThatHaveBlanksBesideThem) {
  ExpectPoints({{"a, 1, 2, 3\nb, 4, 9, 1\n", "\"a\" [1 2 3]\n\"b\" [4 9 1]\n"},
                {"a ,1 ,2 ,3\nb ,4 ,9 ,1\n", "\"a\" [1 2 3]\n\"b\" [4 9 1]\n"},
                {"id, v0, v1\n1, 5, 6\n2, 4, 9\n", "1 [5 6]\n2 [4 9]\n"}});
}

TEST(Tables, TakeNoHeaderOfNumbersForAPoint) {
  for (const std::string text :
       {"name,400,410,420\na,0.5,0.1,1.5\n", "name 400 410 420\na 0.5 0.1 1.5\n",
        "name,400,401,402\na,0.5,0.1,1.5\n", "0,2,3\n0.5,0.1,1.5\n", "0,1,0\n0.5,0.1,1.5\n",
        "0,1,2,0\n0.5,0.1,1.5,2.5\n", "0\n0.5\n1.5\n", "id,400,410\na,5,6\n",
        "name,.5,1,1.5,2,2.5,3,3.5,4,4.5,5\na,.3,.1,.4,.1,.5,.9,.2,.6,.5,.3\n",
        "99;90;80;70;60;50;40;30;20;10\n3;1;4;1;5;9;2;6;5;3\n"}) {
    EXPECT_THAT(ReadPoints({"a.txt", text}).points, HasSubstr("give --header yes or")) << text;
    const auto lines = std::ranges::count(text, '\n');
    for (const bool header : {true, false}) {
      const std::string points = ReadPoints({"a.txt", text, {.header = header}}).points;
      EXPECT_EQ(std::ranges::count(points, '\n'), lines - int{header}) << text << points;
    }
  }
  ExpectPoints({{"id,400,410\n7,0.5,1.5\n", "7 [0.5 1.5]\n"},
                {",0,2\n0,0.5,1.5\n", "[0.5 1.5]\n"},
                {"id,400,400.5,401\n7,0.5,1.5,2.5\n", "7 [0.5 1.5 2.5]\n", {.header = true}},
                {"id,1.25,1.5,1.75\n7,0.5,1.5,2.5\n", "7 [0.5 1.5 2.5]\n", {.header = true}},
                {"0\n\"[0.5, 1.5]\"\n", "[0.5 1.5]\n"},
                {"0\n\"[1, 2, 3, 4, 5]\"\n0\n\"[5, 4, 3, 2, 1]\"\n", "[1 2 3 4 5]\n[5 4 3 2 1]\n"},
                {",0\n0,\"[0.5, 1.5]\"\n", "[0.5 1.5]\n"},
                {"0,0,0\n0.5,0.1,1.5\n", "[0 0 0]\n[0.5 0.1 1.5]\n"},
                {"a,1,0,0\nb,0.5,0.1,1.5\n", "\"a\" [1 0 0]\n\"b\" [0.5 0.1 1.5]\n"},
                {"2,3,4,5,6,7,8,9,10,20\n3,4,5,6,7,8,9,10,20,30\n",
                 "[2 3 4 5 6 7 8 9 10 20]\n[3 4 5 6 7 8 9 10 20 30]\n"},
                {"3,7\n0.5,1.5\n4,2\n", "[3 7]\n[0.5 1.5]\n[4 2]\n"}});
}

TEST(Tables, PassOverAHeaderOfNumbersThatComesAgain) {
  const std::string twice = "[0.5 1.5 2.5]\n[0.5 1.5 2.5]\n";
  ExpectPoints({{test::Repeat("0,1,2\n0.5,1.5,2.5\n", 2), twice},
                {"id,0,1\n7,3,4\nid,0,1\n8,5,6\n", "7 [3 4]\n8 [5 6]\n"}});
  const test::Reading whole = ReadPoints({"a.csv", "0,1,2\n7,3,9\n0,1,2\n", {.header = true}});
  EXPECT_EQ(whole.points, "[7 3 9]\n[0 1 2]\n");
  EXPECT_THAT(whole.notes.warnings, testing::ElementsAre(HasSubstr("line 3 is read as a point")));
}

TEST(Tables, WarnOfQuotesThatJoinRows) {
  const auto warnings = [](const std::string& rows) {
    return ReadPoints({"a.tsv", "id\tt\tx\ty\n" + rows}).notes.warnings;
  };
  EXPECT_THAT(
      warnings("1\t\"open\t0.1\t0.2\n2\tsize 5\"\t0.3\t0.4\n"),
      testing::ElementsAre(HasSubstr("line 2, column 2 (\"t\"): its quotes make one cell")));
  EXPECT_THAT(warnings("1\t\"a\tb\tc\nd\te\"\t0.3\t0.4\n"), testing::IsEmpty());
}

TEST(Tables, TakeQuotesAsREscapesThem) {
  const std::string header = "\"t\" \"V1\" \"V2\"\n";
  ExpectPoints({{header + R"("1" "a \"b\"" 0.5 1.5)" + "\n" + R"("2" "5\"" 2.5 3.5)",
                 R"(1 [0.5 1.5] {"t":"a \"b\""})"
                 "\n"
                 R"(2 [2.5 3.5] {"t":"5\""})"
                 "\n"},
                {"t,u,x,y\n"
                 R"("C:\","\""a",1,2)",
                 R"([1 2] {"t":"C:\\","u":"\\\"a"})"
                 "\n"}});
}

TEST(Tables, AskWhichFloatsAreTheVectorUnlessTheDimensionSays) {
  const ReadOptions three{.payload_columns = "none", .expected_dimension = [] { return 3; }};
  for (const std::string names : {"address1,address2,f_a,f_b,f_c", "x,y,emb_a,emb_b,emb_c"}) {
    const std::string text = "id," + names + "\n7,10.5,20.5,0.5,1.5,2.5\n";
    ExpectRefusals({{text, "or in column 4"}});
    ExpectPoints({{text, "7 [0.5 1.5 2.5]\n", three}});
  }
  ExpectRefusals({{"x,y,emb_a,emb_b\n1,2,0.5,1.5\n", "or in column 3"}});
  ExpectPoints({{"v0,v1,price,rating\n1,2,0.5,1.5\n", "[1 2] {\"price\":0.5,\"rating\":1.5}\n"},
                {"left,right\n3,4\n",
                 "[3 4]\n",
                 {.expected_dimension = [] { return 2; }},
                 Content::kQueries}});
}

TEST(Tables, ChangeAVectorOnlyFromColumnsNamedLikeOne) {
  const ReadOptions two{.expected_dimension = [] { return 2; }};
  for (const std::string text :
       {"id,price,rating\n2,9.5,4.5\n", "id,price1,price2\n2,9.5,4.5\n", "id,year\n1,1999\n",
        "id,sizes\n2,[38 40]\n", R"({"id":2,"price":9.5,"rating":4.5})"}) {
    EXPECT_THAT(ReadPoints({"a", text, two}, Content::kChanges).points,
                testing::AllOf(HasSubstr("--vector-columns FIRST:LAST"),
                               HasSubstr("--vector-columns none")));
  }
  for (const std::string names : {"x,y", "v0,v1", "0,1", "emb_a,emb_b", "dim_1,dim_2"}) {
    ExpectPoints({{"id," + names + "\n2,9.5,4.5\n", "2 [9.5 4.5]\n", two, Content::kChanges}});
  }
}

TEST(Tables, RefuseABadCellInsteadOfDroppingItsRowOrColumn) {
  ExpectRefusals({
      {"v0,v1\n1,2\n3,oops\n", R"(line 3, column 2 ("v1"): expected a number, but found "oops")"},
      {"v0,v1,v2\n1,x,2\n3,y,4\n", "line 2, column 2"},
      {"0.5,oops,2.5\n0.5,1.5,2.5\n", "line 1, column 2"},
      {"0.5,,2.5\n0.5,1.5,2.5\n", "line 1, column 2"},
      {"nan,nan\n0.5,1.5\n", "line 1, column 1: the value is NaN"},
      {"0.5,1.5\n0.5,1.5,2.5\n0.5,1.5,2.5\n", "line 1, column 3: the row has 2 cells"},
      {"x,y\n1,2\n3,4\n5,6,7\n", "line 4, column 3: the row has 3 cells"},
      {"id,vector\na,oops\nb,[1]\n", "line 2, column 2"},
      {"id,vector\n1,[1]\n,[2]\n", "line 3, column 1 (\"id\"): the id is missing"},
      {"id,vector\n1.23457E+15,[1]\n", "has lost digits"},
      {"id,vector\n1,[1]\n9007199254740993.0,[1]\n",
       "line 3, column 1 (\"id\"): the id \"9007199254740993.0\" may have lost"},
      {"id,vector\n1,[0.1 0.2 ... 0.9]\n", "array.tolist()"},
      {"id,vector\n1,System.Object[]\n", "line 2, column 2"},
      {"id,vector\n1,\"[1, 2]\"\n2,\"[1,", "line 3: column 2: its quote is never closed"},
      {"v0,v1\n0,5,1,5\n", "line 1, column 3: the header has 2 cells, but the rows have 4"},
      {"id,x,y\n", "no rows of data"},
      {"vector,a,a\n[1],x,y\n", "--payload-columns"},
      {"x,y\n1,2\n", "--id-column: \"key\" is none of the 2 columns", {.id_column = "key"}},
      {"vector,t\n[1],é\n[1],\xE9x\n", "line 3: character 5: the text is not UTF-8"},
      {",x,y\n0,1,2\n", "only counts the rows", {}, Content::kChanges},
      {"id,title\n1,Emma\n2,Ivanhoe\n", "--vector-columns", {}, Content::kChanges},
  });
  std::string filtered = ",x,y\n";
  for (int row = 0; row < 1500; ++row) filtered += fmt::format("{},1,2\n", row + (row > 1200));
  ExpectRefusals({{filtered, "line 1203, column 1: the unnamed index stops counting"}});
}

TEST(Tables, HoldIdsAndPayloadsForOtherFiles) {
  const std::string books = "Books\nid,title\n007,Emma\n";
  ExpectPoints({{books, "\"007\" [] {\"title\":\"Emma\"}\n", {}, Content::kMetadata},
                {books, "[] {\"id\":\"007\",\"title\":\"Emma\"}\n", {}, Content::kPayloads},
                {"the cat\ndog\n", "\"the cat\" []\n\"dog\" []\n", {}, Content::kMetadata},
                {"id,year\n7,1815\n",
                 "7 [] {\"year\":1815}\n",
                 {.vector_columns = "none"},
                 Content::kChanges}});
}

TEST(Tables, SayWhatWasUnderstood) {
  const std::string text = test::Encode("Bücher\nid;x;y;n\n1;0,5;2;ü\n", "CP1252");
  const FileNotes notes = ReadPoints({"a.csv", text}).notes;
  EXPECT_EQ(
      notes.understood,
      "a table in windows-1252, separated by ';', with decimal commas and a header on line 2, "
      R"(below a title; ids from "id"; vectors from "x" to "y"; payloads from "n" (text))");
  EXPECT_THAT(notes.warnings, testing::ElementsAre(HasSubstr("line 1 is not UTF-8")));
}

// Random points in a random dialect. Some are long enough to cross the readers' buffers.
TEST(Tables, ReadBackWhateverIsWritten) {
  const std::vector<std::string> pieces = {"a",  "é",  " ", ",", ";", "\t",
                                           "\"", "\n", "[", "#", "7"};
  for (unsigned seed = 0; seed < 150; ++seed) {
    std::mt19937 random(seed);
    const char delimiter = ",;\t|"[random() % 4];
    const bool quotes_all = random() % 3 == 0;
    const bool as_list = random() % 2 == 0;
    const bool decimal_commas = !as_list && random() % 2 == 0;
    const std::size_t dimension = 2 + random() % 12;
    const auto cell = [&](const std::string& text) {
      const bool bare = text.find_first_of(std::string("\"\n") + delimiter) == std::string::npos;
      return bare && !quotes_all ? text : '"' + ReplaceAll(text, "\"", "\"\"") + '"';
    };
    std::string text = random() % 2 == 0 ? "A title\n\n" : "";
    text += cell("id") + delimiter + cell("note");
    for (std::size_t i = 0; i < (as_list ? 1 : dimension); ++i) {
      text += delimiter + cell(fmt::format("e{}", i));
    }
    std::string expected;
    for (std::size_t rows = seed % 50 == 0 ? 1500 : 2 + random() % 9; rows > 0; --rows) {
      const std::string id = std::to_string(std::mt19937_64(random())() >> 1);
      std::string note = "n";
      while (random() % 6 != 0) note += pieces[random() % pieces.size()];
      std::string values;
      for (std::size_t i = 0; i < dimension; ++i) {
        values += fmt::format("{}{}", i == 0 ? "" : " ", std::normal_distribution<float>()(random));
      }
      text += '\n' + cell(id) + delimiter + cell(note) + delimiter;
      const std::string spelled = decimal_commas ? ReplaceAll(values, ".", ",") : values;
      const std::string quote = quotes_all || (decimal_commas && delimiter == ',') ? "\"" : "";
      text += as_list ? cell('[' + ReplaceAll(values, " ", ", ") + ']')
                      : fmt::format(
                            "{0}{1}{0}", quote,
                            ReplaceAll(spelled, " ", fmt::format("{0}{1}{0}", quote, delimiter)));
      note = ReplaceAll(ReplaceAll(ReplaceAll(note, "\"", "\\\""), "\n", "\\n"), "\t", "\\u0009");
      expected += fmt::format("{} [{}] {{\"note\":\"{}\"}}\n", id, values, note);
    }
    const std::vector<test::Saving> ways = test::WaysOfSaving("csv", text + '\n');
    const auto& [way, name, bytes] = ways[seed % 100 == 0 ? 9 : random() % ways.size()];
    const test::Reading reading = ReadPoints({name, bytes, {}, random() % 2 == 0});
    // Four accents in a row are as likely to be another script.
    if (way == "Windows-1252" && text.find("éééé") != std::string::npos) continue;
    ASSERT_EQ(reading.points, expected) << "seed " << seed << ", " << way;
  }
}

}  // namespace
}  // namespace gorgeous::readers
