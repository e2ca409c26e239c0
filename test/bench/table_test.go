package bench_test

import (
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"text/tabwriter"
)

var rounds = flag.Int("rounds", 5, "how many turns each contender has")

// A table has each round's figures, by row and by contender.
type table struct {
	rows    []row
	columns []string
	figures map[row]map[string][]float64
}

type row struct {
	name string
	most float64 // of the ratio of the first two columns; 0 if there is no goal
}

// A recorder takes a figure of the contender whose turn it is.
type recorder func(r row, figure float64)

// compare gives each contender its turn in each round, so that a change in the
// machine's mood falls on all alike, and prints the medians.
func (a *arena) compare(rounds int, contenders []contender, measure func(*turn, recorder)) *table {
	t := &table{figures: map[row]map[string][]float64{}}
	for range rounds {
		for _, c := range contenders {
			at := c.start(a)
			measure(at, func(r row, figure float64) { t.add(r, c.name, figure) })
			at.stop()
			a.Run(a.Gateway, "conntrack", "--flush")
		}
	}
	t.print(rounds)
	return t
}

func (t *table) add(r row, column string, figure float64) {
	if t.figures[r] == nil {
		t.rows, t.figures[r] = append(t.rows, r), map[string][]float64{}
	}
	if !slices.Contains(t.columns, column) {
		t.columns = append(t.columns, column)
	}
	t.figures[r][column] = append(t.figures[r][column], figure)
}

func (t *table) median(r row, column int) float64 {
	sorted := slices.Sorted(slices.Values(t.figures[r][t.columns[column]]))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (t *table) print(rounds int) {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	fmt.Fprintf(w, "\nMedian (least to most) of %d", rounds)
	for _, name := range t.columns {
		fmt.Fprint(w, "\t", name)
	}
	fmt.Fprintln(w, "\tRatio\tGoal")
	for _, r := range t.rows {
		fmt.Fprint(w, r.name)
		for i, name := range t.columns {
			fmt.Fprint(w, "\t")
			if all := t.figures[r][name]; all != nil {
				fmt.Fprintf(w, "%s (%s to %s)", short(t.median(r, i)), short(slices.Min(all)), short(slices.Max(all)))
			}
		}
		ratio := t.median(r, 0) / t.median(r, 1)
		fmt.Fprintf(w, "\t%.2f\t", ratio)
		if r.most > 0 && ratio <= r.most {
			fmt.Fprint(w, r.most, ", met")
		} else if r.most > 0 {
			fmt.Fprint(w, r.most, ", MISSED")
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintln(w)
	w.Flush()
}

// short gives three digits or so.
func short(figure float64) string {
	return strconv.FormatFloat(figure, 'f', int(min(max(2-math.Floor(math.Log10(figure)), 0), 3)), 64)
}
