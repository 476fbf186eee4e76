# Shared by the benchmarks, which run from the root of the repository. Needs GNU time.
set -eu
binary=${LINDEMANN:-target/release/lindemann}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Runs a command into $scratch/answer, and sets `seconds` of wall time and peak `megabytes`.
timed() {
    start=$(date +%s%N)
    /usr/bin/time -f '%M' -o "$scratch/usage" "$@" > "$scratch/answer" || return
    seconds=$(calculate "($(date +%s%N) - $start) / 1e9" 3)
    megabytes=$(calculate "$(tail -n 1 "$scratch/usage") / 1024" 0)
}

# As `timed` for our program, and sets `states` and `transitions` from its last answer.
measure() {
    timed "$binary" "$@" --json
    states=$(field states)
    transitions=$(field transitions)
}

# The value of a JSON key in the last answer.
field() {
    tail -n 1 "$scratch/answer" | sed "s/.*\"$1\":\"\{0,1\}\([^,\"]*\).*/\1/"
}

# An arithmetic expression, to so many places.
calculate() {
    awk "BEGIN { printf \"%.${2}f\", $1 }"
}

header() {
    printf '\n%s\n' "$1"
    echo "$1" | sed 's/[^|][^|]*/ --- /g'
}
