# shellcheck shell=bash
# Bash completion for the three programs. It asks them, so it knows what they know.

# Prints the first value of each line of a listing command.
_gorgeous_names() {
  timeout 1 "$@" --json | cut -d '"' -f 4
}

_gorgeous_node_ids() {
  timeout 1 "$1" status --json | grep -o '"node_id": "[^"]*' | cut -d '"' -f 4
}

# Prints the words that may stand at the cursor. With none, file names are offered.
_gorgeous_words() {
  local program=${COMP_WORDS[0]} command=() previous=${COMP_WORDS[COMP_CWORD - 1]}
  if [[ ${program##*/} == gorgeous ]]; then
    if ((COMP_CWORD == 1)); then
      "$program" --help | sed -n 's/^  \([a-z]\+\)  .*/\1/p'
      return
    fi
    command=("${COMP_WORDS[1]}")
  fi
  if [[ ${COMP_WORDS[COMP_CWORD]} == -* ]]; then
    "$program" "${command[@]}" --help | sed -n 's/^  \(--[a-z-]\+\).*/\1/p'
  elif [[ $previous == --metric ]]; then
    printf '%s\n' l2 ip cosine
  elif [[ $previous == --type ]]; then
    printf '%s\n' float32 float16 uint8 int8
  elif [[ $previous == --ids ]]; then
    printf '%s\n' int string
  elif [[ $previous == --partition ]]; then
    printf '%s\n' similarity hash
  elif [[ $previous == --from || $previous == --to || $previous == --undo ]] ||
    [[ $COMP_CWORD == 2 && ${command[*]} == drain ]]; then
    _gorgeous_node_ids "$program"
  elif ((COMP_CWORD == 2)) && [[ ${command[*]} == *alias ]]; then
    _gorgeous_names "$program" aliases
  elif ((COMP_CWORD == 3)) && [[ ${command[*]} == alias ]]; then
    _gorgeous_names "$program" list
  elif ((COMP_CWORD == 2)) && [[ $("$program" "${command[@]}" --help) =~ ^Usage:[\ a-z]+\[?NAME ]]; then
    _gorgeous_names "$program" list
    if [[ ${command[*]} != drop ]]; then _gorgeous_names "$program" aliases; fi
  fi
}

_gorgeous() {
  local word
  COMPREPLY=()
  while read -r word; do
    if [[ $word == "${COMP_WORDS[COMP_CWORD]}"* ]]; then COMPREPLY+=("$word"); fi
  done < <(_gorgeous_words 2>/dev/null)
}

complete -o default -F _gorgeous gorgeous gorgeous-coordinator gorgeous-shard
