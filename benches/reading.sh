#!/bin/sh
# The table of docs/limits.md: CPU time and memory to read and build each format, at one size and at ten times that.
# Usage: benches/reading.sh [SIZE]
. benches/common.sh
size=${1:-10000}

# Each generator writes an input of $1 parts.
prism() {
    awk -v n="$1" 'BEGIN {
        print "ctmc"
        for (i = 0; i < n; i++) printf "const double r%d = %d/7; label \"l%d\" = s=%d;\n", i, i + 1, i, i
        print "module m s : [0.." n "];"
        for (i = 0; i < n; i++) printf "[] s=%d -> r%d : (s\047=s+1) + 1 : (s\047=0);\n", i, i
        printf "endmodule label \"even\" = false"
        for (i = 0; i < n; i += 2) printf " | s=%d", i
        print "; rewards"
        for (i = 0; i < n; i++) printf "s=%d : %d;\n", i, i
        print "endrewards" }'
}

jani() {
    awk -v n="$1" 'BEGIN {
        printf "{\"jani-version\": 1, \"name\": \"m\", \"type\": \"ctmc\", \"system\": {\"elements\": [{\"automaton\": \"a\"}]},\n"
        printf "\"automata\": [{\"name\": \"a\", \"initial-locations\": [\"l0\"], \"locations\": [{\"name\": \"l0\"}"
        for (i = 1; i <= n; i++) printf ",\n{\"name\": \"l%d\"}", i
        printf "], \"edges\": ["
        for (i = 0; i < n; i++)
            printf "%s\n{\"location\": \"l%d\", \"rate\": {\"exp\": %d}, \"destinations\": [{\"location\": \"l%d\"}]}", i ? "," : "", i, i + 1, i + 1
        print "]}]}" }'
}

properties() {
    awk -v n="$1" 'BEGIN { for (i = 0; i < n; i++) printf "const int k%d = %d; \"p%d\": P>0 [ F up=k%d ];\n", i, i, i, i }'
}

automaton() {
    awk -v n="$1" 'BEGIN {
        print "DTA Long = { LOCATIONS = { INITIAL l0 : True;"
        for (i = 1; i <= n; i++) printf "%s l%d : True;\n", i < n ? "" : "FINAL", i
        print "} EDGES = {"
        for (i = 0; i < n; i++) printf "l%d -> l%d (x > 0, Act);\n", i, i + 1
        print "} }" }'
}

results() {
    awk -v n="$1" 'BEGIN { for (i = 0; i < n; i++) printf "// RESULT: %d\n%d;\n", i, i }'
}

log() {
    awk -v n="$1" 'BEGIN { for (i = 0; i < n; i++) printf "Model checking: %d\nModel constants: N=2\nResult: %d\n", i, i }'
}

exported() {
    "$binary" export models/repair.sm --const N=$(($1 / 2)) --to - --format "$extension" 2> /dev/null
}

# `row TITLE GENERATOR SIZE EXTENSION ARGUMENTS...` puts the input's name after the arguments.
row() {
    title=$1 generator=$2 count=$3 extension=$4 cells=
    shift 4
    for n in $count $((10 * count)); do
        $generator "$n" > "$scratch/input.$extension"
        /usr/bin/time -f '%U %S %M' -o "$scratch/usage" "$binary" "$@" "$scratch/input.$extension" --threads 1 > /dev/null
        read -r user system kilobytes < "$scratch/usage"
        cells="$cells | $(calculate "$user + $system" 2) s, $((kilobytes / 1024)) MB"
    done
    echo "| $title | $count$cells |"
}

header '| input | n | at n | at 10 n |'
row 'PRISM: a command, a constant, a label and a reward for each of n states' prism "$size" sm \
    check -p 'filter(count, "even")' -p 'filter(sum, R=? [ I=0 ])'
row 'JANI: n locations and edges' jani "$size" jani info
row 'DRN: n states' exported $((10 * size)) drn info
row 'explicit: n states' exported $((10 * size)) pexp info
row 'n properties and constants' properties "$size" csl check models/repair.sm --const N=2
row 'an automaton of n locations' automaton "$size" dta check models/repair.sm --const N=2 -p 'P=? [ dta Long() ]' --dta
row 'n results in comments' results "$size" props audit models/repair.sm --const N=2
row 'n results in a log' log "$size" log audit models/repair.sm --against
