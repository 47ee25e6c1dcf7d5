# shellcheck shell=bash
# Options for shell scripts. Source this file, then call: parse_options "$@"
#
# A line `name=default  # help` at the left margin declares --name, in the script or in a file
# through which it sourced this one. The script's opening comment is its --help.
# Values are never evaluated. The other arguments are left in the array `arguments`.
#
# If the script sets `tool`, options that it does not declare are collected for that tool.

option_files=("${BASH_SOURCE[@]:1}")
declarations=$(for ((i = ${#option_files[@]} - 1; i >= 0; i--)); do
  grep -E '^[a-z][a-z0-9_]*=.*  # ' "${option_files[i]}" || true
done)

die() {
  printf '%s: error: %s\n' "${0##*/}" "$*" >&2
  exit 1
}

show_help() {
  local line name
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
  printf '\nOptions:\n'
  while IFS= read -r line; do
    [ -n "$line" ] || continue
    name=${line%%=*}
    printf '  --%-18s %s%s\n' "${name//_/-}" "${line#*  # }" "${!name:+ (default: ${!name})}"
  done <<<"$declarations"
  printf '  --%-18s %s\n' config "file of --name=value lines, which the command line overrides"
  if grep -q '^if stage ' "$0"; then
    printf '\nStages:\n'
    sed -n 's/^if stage \([0-9]*\) "\(.*\)"; then$/  \1  \2/p' "$0"
  fi
  if [ -n "${tool:-}" ]; then
    printf '\nAny other option goes to %s:\n' "$tool"
    "$tool" --help | sed '1,/^options:/d' | grep -v -E -e '--(help|config|num-threads)'
  fi
}

# set_option NAME VALUE WHERE
set_option() {
  local name=${1//-/_}
  if [[ $name =~ ^[a-z][a-z0-9_]*$ && $'\n'$declarations == *$'\n'$name=* ]]; then
    case ${!name}:$2 in
      true:true | true:false | false:true | false:false) ;;
      true:* | false:*) die "$3--$1 takes true or false, not \"$2\"." ;;
    esac
    printf -v "$name" %s "$2"
    given_options="$given_options $name "
  elif [ -n "${tool:-}" ]; then
    tool_options+=("--$1=$2")
  else
    die "$3there is no option --$1. See $0 --help."
  fi
}

read_config() {
  local text line name value number=0 pattern='^[[:space:]]*(--)?([A-Za-z0-9_-]+)=(.*)$'
  text=$(cat -- "$1" 2>/dev/null) || die "$1: cannot read this config file. Check the path."
  while IFS= read -r line; do
    number=$((number + 1))
    line=" ${line#$'\xef\xbb\xbf'}"       # without a byte-order mark,
    line=${line%%[[:space:]]#*}           # a comment,
    line=${line%"${line##*[![:space:]]}"} # or trailing space
    [ -n "$line" ] || continue
    [[ $line =~ $pattern ]] || die "$1:$number: expected --name=value."
    name=${BASH_REMATCH[2]} value=${BASH_REMATCH[3]}
    case $value in \"*\" | \'*\') value=${value:1:${#value}-2} ;; esac
    set_option "$name" "$value" "$1:$number: "
  done <<<"$text"
}

parse_options() {
  local names=() values=() name i
  arguments=() tool_options=() given_options=
  while [ $# -gt 0 ]; do
    case $1 in
      -h | --help)
        show_help
        exit 0
        ;;
      --*=*) name=${1%%=*} names+=("${name#--}") values+=("${1#*=}") ;;
      --*)
        [ $# -gt 1 ] || die "$1 needs a value. See $0 --help."
        names+=("${1#--}") values+=("$2")
        shift
        ;;
      *) arguments+=("$1") ;;
    esac
    shift
  done
  for ((i = 0; i < ${#names[@]}; i++)); do
    if [ "${names[i]}" = config ]; then read_config "${values[i]}"; fi
  done
  for ((i = 0; i < ${#names[@]}; i++)); do
    if [ "${names[i]}" != config ]; then set_option "${names[i]}" "${values[i]}" ""; fi
  done
}

# require_integer LEAST NAME...: stop unless these options are whole numbers from LEAST up.
require_integer() {
  local name least=$1
  shift
  for name; do
    [[ ${!name} =~ ^(0|[1-9][0-9]{0,15})$ && ${!name} -ge $least ]] ||
      die "--${name//_/-} takes a whole number from $least up, not \"${!name}\"."
  done
}
