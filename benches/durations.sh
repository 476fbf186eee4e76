#!/bin/sh
# One duration constraint with a time bound, as the states and the horizon grow.
. benches/common.sh

# A walk on a torus of W by 100 states. Every exit rate is 4.
cat > "$scratch/torus.sm" <<'MODEL'
ctmc
const int W;
module torus
  x : [0..W-1];
  y : [0..99];
  [] true -> 3/2 : (x'=mod(x+1,W)) + 1/2 : (x'=mod(x-1,W)) + 1 : (y'=mod(y+1,100)) + 1 : (y'=mod(y-1,100));
endmodule
label "a" = mod(x,5) < 2;
MODEL

header '| states | rate times horizon | CPU seconds | MB |'
for size in '100 50' '1000 50' '100 500'; do
    set -- $size
    /usr/bin/time -f '%U + %S\n%M' -o "$scratch/usage" "$binary" check "$scratch/torus.sm" --const "W=$1" \
        -p "P=? [ G<=$2 3*time(\"a\") - 2*time(!\"a\") <= 10 ]" --json > "$scratch/answer"
    seconds=$(calculate "$(head -n 1 "$scratch/usage")" 2)
    echo "| $(field states) | $((4 * $2)) | $seconds | $(calculate "$(tail -n 1 "$scratch/usage") / 1024" 0) |"
done
