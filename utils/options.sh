# shellcheck shell=bash
# Options for shell scripts. Source this file, then call: parse_options "$@"
#
# A line `name=default  # help` at the left margin declares --name, in the script or in a file
# through which it sourced this one. The script's opening comment is its --help.
# Values are never evaluated. The other arguments are left in the array `arguments`.
#
# Local variables here start with _, so that none can hide an option.
#
# If the script sets `tool`, options that it does not declare are collected for that tool.
# Those that `list_options` names may repeat. Their values are then divided by tabs.

option_files=("${BASH_SOURCE[@]:1}")
declarations=$(for ((i = ${#option_files[@]} - 1; i >= 0; i--)); do
  grep -E '^[a-z][a-z0-9_]*=.*  # ' "${option_files[i]}" || true
done)

die() {
  printf '%s: error: %s\n' "${0##*/}" "$*" >&2
  exit 1
}

# show_options TITLE NAME...
show_options() {
  local _line _name
  printf '\n%s:\n' "$1"
  for _name in "${@:2}"; do
    _line=$(grep -m 1 "^$_name=" <<<"$declarations")
    printf '  --%-18s %s%s\n' "${_name//_/-}" "${_line#*  # }" "${!_name:+ (default: ${!_name})}"
  done
}

# The options that `first_options` names come first, and those of `corpus_options` next.
show_help() {
  local _name _names=() _title=Options
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
  if [ -n "${first_options+set}" ]; then
    show_options "Options that most runs need" "${first_options[@]}"
    show_options "Options for your own corpus, with --dataset custom" "${corpus_options[@]:?}"
    _title="Other options"
  fi
  while IFS='=' read -r _name _; do
    [[ -z $_name || " ${first_options[*]:-} ${corpus_options[*]:-} " == *" $_name "* ]] || _names+=("$_name")
  done <<<"$declarations"
  show_options "$_title" ${_names[@]+"${_names[@]}"}
  printf '  --%-18s %s\n' config "file of --name=value lines, which the command line overrides"
  if grep -q '^if stage ' "$0"; then
    printf '\nStages:\n'
    sed -n 's/^if stage \([0-9]*\) "\([^"]*\)".*; then$/  \1  \2/p' "$0"
  fi
  if [ -n "${tool:-}" ]; then
    printf '\nAny other option goes to %s:\n' "$tool"
    # Without those that the step sets. An option's text may run over several lines.
    "$tool" --help | sed '1,/^options:/d' |
      awk '/^  -/ { is_ours = $1 ~ /^(-h,|--(config|num-threads|max-threads|cmd|job-dir|write-lattices|write-words))$/ } !is_ours'
  fi
}

# set_option NAME VALUE WHERE
set_option() {
  local _name=${1//-/_}
  if [[ $_name =~ ^[a-z][a-z0-9_]*$ && $'\n'$declarations == *$'\n'$_name=* ]]; then
    case ${!_name}:$2 in
      true:true | true:false | false:true | false:false) ;;
      true:* | false:*) die "$3--$1 takes true or false, not \"$2\"." ;;
    esac
    if [[ " ${list_options[*]:-} " == *" $_name "* && $given_options == *" $_name "* ]]; then
      set -- "$1" "${!_name}"$'\t'"$2"
    fi
    printf -v "$_name" %s "$2"
    given_options="$given_options $_name "
  elif [ -n "${tool:-}" ]; then
    tool_options+=("--$1=$2")
  else
    die "$3there is no option --$1. See $0 --help."
  fi
}

# check_format FILE: stop if it is one of our text files, in a newer format than 1.
check_format() {
  [ ! -f "$1" ] || ! grep -Eq '^# posteria [a-z ]+, format ([2-9]|[1-9][0-9])' "$1" ||
    die "$1: its format version is newer than this posteria reads (1). Upgrade posteria."
}

read_config() {
  local _text _line _name _value _number=0 _pattern='^[[:space:]]*(--)?([A-Za-z0-9_-]+)=(.*)$'
  _text=$(cat -- "$1" 2>/dev/null) || die "$1: cannot read this config file. Check the path."
  check_format "$1"
  while IFS= read -r _line; do
    _number=$((_number + 1))
    _line=" ${_line#$'\xef\xbb\xbf'}"        # without a byte-order mark,
    _line=${_line%%[[:space:]]#*}            # a comment,
    _line=${_line%"${_line##*[![:space:]]}"} # or trailing space
    [ -n "$_line" ] || continue
    [[ $_line =~ $_pattern ]] || die "$1:$_number: expected --name=value."
    _name=${BASH_REMATCH[2]} _value=${BASH_REMATCH[3]}
    case $_value in \"*\" | \'*\') _value=${_value:1:${#_value}-2} ;; esac
    set_option "$_name" "$_value" "$1:$_number: "
  done <<<"$_text"
}

parse_options() {
  local _names=() _values=() _name _i
  arguments=() tool_options=() given_options=
  while [ $# -gt 0 ]; do
    case $1 in
      -h | --help)
        show_help
        exit 0
        ;;
      --*=*) _name=${1%%=*} _names+=("${_name#--}") _values+=("${1#*=}") ;;
      --*)
        [ $# -gt 1 ] || die "$1 needs a value. See $0 --help."
        _names+=("${1#--}") _values+=("$2")
        shift
        ;;
      *) arguments+=("$1") ;;
    esac
    shift
  done
  for ((_i = 0; _i < ${#_names[@]}; _i++)); do
    if [ "${_names[_i]}" = config ]; then read_config "${_values[_i]}"; fi
  done
  for ((_i = 0; _i < ${#_names[@]}; _i++)); do
    if [ "${_names[_i]}" != config ]; then set_option "${_names[_i]}" "${_values[_i]}" ""; fi
  done
}

# require_integer LEAST NAME...: stop unless these options are whole numbers from LEAST up.
require_integer() {
  local _name _least=$1
  shift
  for _name; do
    [[ ${!_name} =~ ^(0|[1-9][0-9]{0,15})$ && ${!_name} -ge $_least ]] ||
      die "--${_name//_/-} takes a whole number from $_least up, not \"${!_name}\"."
  done
}
