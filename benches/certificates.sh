#!/bin/sh
# Sizes of certificates, and the times to write and to verify them.
# Usage: benches/certificates.sh [BINARY [CAPACITIES]], from the repository root.
set -eu
binary=${1:-target/release/lindemann}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cat > "$scratch/line.sm" <<'MODEL'
// Four queues in a line, of N places each.
ctmc
const int N;
module line
  a : [0..N]; b : [0..N]; c : [0..N]; d : [0..N];
  [] a<N -> 1.9 : (a'=a+1);
  [] a>0 & b<N -> 2.3 : (a'=a-1) & (b'=b+1);
  [] b>0 & c<N -> 2.1 : (b'=b-1) & (c'=c+1);
  [] c>0 & d<N -> 2.2 : (c'=c-1) & (d'=d+1);
  [leave] d>0 -> 2 : (d'=d-1);
endmodule
rewards "waiting" true : a+b+c+d; endrewards
MODEL

# The CPU seconds of a command on one thread, since further ones would count their waiting: the mean of $repeats runs.
seconds() {
    /usr/bin/time -f '%U %S' -o "$scratch/usage" sh -ec 'for run in $(seq "$0"); do "$@"; done' "$repeats" "$binary" "$@" --threads 1 > "$scratch/output"
    awk -v repeats="$repeats" '{ printf "%.3f", ($1 + $2) / repeats }' "$scratch/usage"
}

# Prints a row, given its name and the arguments of `check`.
measure() {
    name=$1
    shift
    check=$(seconds check "$@")
    write=$(seconds check "$@" --certificate "$scratch/proof.json")
    verify=$(seconds verify "$scratch/proof.json")
    awk -v row="| $name | $(sed -n 's/^  states *//p' "$scratch/output" | head -n 1) |" -v check="$check" -v write="$write" -v verify="$verify" \
        -v plain="$(wc -c < "$scratch/proof.json")" -v packed="$(gzip < "$scratch/proof.json" | wc -c)" 'BEGIN {
            printf "%s %.0f | %.0f | %s | %s (%.1f) | %s (%.1f) |\n", row, plain / 1000, packed / 1000, check, write, write / check, verify, verify / check
        }'
}

queues() {
    name=$1
    capacity=$2
    shift 2
    measure "$name" "$scratch/line.sm" --const "N=$capacity" -p "$@"
}

echo '| question | states | kB | kB gzipped | `check` | with `--certificate` | `verify` |'
echo '| --- | ---: | ---: | ---: | ---: | ---: | ---: |'
for n in ${2:-5 9 17 26}; do
    repeats=$((n < 10 ? 20 : 1))
    queues 'time-bounded' "$n" 'P=? [ F<=100 d=N ]'
    queues 'unbounded' "$n" 'P=? [ a<N U d=N ]'
    queues 'long run' "$n" 'R=? [ S ]'
done
repeats=3
queues 'nested' 13 'P=? [ F<=50 P>0.3 [ F<=20 d=N ] ]'
queues 'clock resets' 9 'P=? [ dta Watchdog(gap: 3, kick: leave, GOAL: d=N) ]' --dta models/watchdog.dta
queues 'fraction' 4 'P=? [ a<N U d=N ]' --exact
queues 'duration' 5 'P=? [ F<=10 d=N with time(a=0) <= time(b=0) ]'
queues 'late duration' 2 'P=? [ F[2,4] d=N with time(a=0) <= time(b=0) ]'
queues 'late invariant' 1 'P=? [ (time(a=0) - time(b=0) <= 1/2) U[1,2] d=N ]'
measure 'very long' models/repair.sm --const N=400 -p 'P=? [ F<=1e9 up=3 ]'
