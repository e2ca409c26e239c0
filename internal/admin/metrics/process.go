package metrics

import (
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"mcpttgw/internal/report/status"
)

// These have the names that dashboards expect of any Go program.
var (
	startTime  = metric{name: "process_start_time_seconds", kind: "gauge", help: "When the daemon started, in Unix time."}
	cpuTime    = metric{name: "process_cpu_seconds_total", kind: "counter", help: "Processor time, user and system."}
	resident   = metric{name: "process_resident_memory_bytes", kind: "gauge", help: "Resident memory."}
	openFiles  = metric{name: "process_open_fds", kind: "gauge", help: "Open file descriptors."}
	mostFiles  = metric{name: "process_max_fds", kind: "gauge", help: "The limit on open file descriptors."}
	goroutines = metric{name: "go_goroutines", kind: "gauge", help: "Goroutines that exist."}
	heap       = metric{name: "go_memstats_heap_alloc_bytes", kind: "gauge", help: "Heap that is allocated and not yet collected."}
)

var started = time.Now()

func (out sink) process(p status.Process) {
	// The clock may have been set since.
	out.put(startTime, float64(time.Now().Add(-time.Since(started)).Unix()))
	out.put(openFiles, float64(p.Descriptors))
	out.put(goroutines, float64(p.Goroutines))
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	out.put(heap, float64(memory.HeapAlloc))

	var used unix.Timespec
	if unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) == nil {
		out.put(cpuTime, time.Duration(used.Nano()).Seconds())
	}
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) == nil {
		out.put(mostFiles, float64(files.Cur))
	}
	var size, pages int64
	statm, _ := os.ReadFile("/proc/self/statm") // without it, the scan fails
	if _, err := fmt.Sscan(string(statm), &size, &pages); err == nil {
		out.put(resident, float64(pages*int64(os.Getpagesize())))
	}
}
