# A tank that fills and drains. Reads the first level, the outlet's size and the inflow,
# and prints the level after each of eight minutes. It fails if the tank runs dry.
{
    level = $1
    for (step = 1; step <= 800; step++) {
        level += 0.01 * ($3 - $2 * sqrt(level))
        if (level < 0) exit 1
        if (step % 100 == 0) printf "%.17g\n", level
    }
}
