# shellcheck shell=bash
# Bash completion for the three programs. It reads commands and flags from their --help.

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
    if ((COMP_CWORD == 1)) || [[ $COMP_CWORD == 2 && $previous == help ]]; then
      "$program" --help | sed -n 's/^  \([a-z][a-z-]*\)  .*/\1/p'
      return
    fi
    command=("${COMP_WORDS[1]}")
  fi
  if [[ ${COMP_WORDS[COMP_CWORD]} == -* ]]; then
    "$program" "${command[@]}" --help | sed -n 's/^  \(--[a-z-]\+\).*/\1/p'
  elif [[ $previous == --metric ]]; then
    printf '%s\n' l2 ip cosine
  elif [[ $previous == --type || $previous == --element-type ]]; then
    printf '%s\n' float32 float16 uint8 int8
  elif [[ $previous == --ids || $previous == --id-type ]]; then
    printf '%s\n' int string
  elif [[ $previous == --partition || $previous == --partitioning ]]; then
    printf '%s\n' similarity hash
  elif [[ $previous == --format ]]; then
    printf '%s\n' jsonl npy fbin u8bin i8bin
    if [[ ${command[*]} != export ]]; then
      printf '%s\n' ibin fvecs bvecs ivecs idx hdf5 csv tsv json glove word2vec word2vec-binary
    fi
  elif [[ $previous == --header ]]; then
    printf '%s\n' yes no
  elif [[ $previous == --delimiter ]]; then
    printf '%s\n' comma semicolon tab space
  elif [[ $previous == --decimal ]]; then
    printf '%s\n' point comma
  elif [[ $previous == --encoding ]]; then
    iconv --list | tr -d / | tr '[:upper:]' '[:lower:]'
  elif [[ $previous =~ ^--(from|to)(-node)?$ || $previous == --undo || $previous == --node ]] ||
    [[ $COMP_CWORD == 2 && ${command[*]} == drain ]]; then
    _gorgeous_node_ids "$program"
  elif ((COMP_CWORD == 2)) && [[ ${command[*]} == *alias ]]; then
    _gorgeous_names "$program" aliases
  elif ((COMP_CWORD == 3)) && [[ ${command[*]} == alias ]]; then
    _gorgeous_names "$program" list
  elif [[ ${command[*]} == create || ${command[*]} == restore ]]; then
    return # The name must be new.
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
