package store

import (
	"slices"
	"sync"
)

// A Writer saves files in the background, for a caller that must not wait for
// flash. It saves them one at a time, in the order given. The zero Writer is ready
// for use.
type Writer struct {
	// Replace, if set, stands in for the function of that name.
	Replace func(path string, text []byte) error

	mu      sync.Mutex
	queue   []*step // that have not begun
	writing bool
}

// A step is a save, or with no path what follows the saves before it.
type step struct {
	path string
	run  func()
	done chan struct{}
}

// SaveLater has w save the value as it is now, and returns a channel that is closed
// when that is over. If it fails, failed is called first, from another goroutine.
//
// A save that is still waiting takes the newer value, so a slow card has at most
// one more to make of each file.
func (f File[T]) SaveLater(w *Writer, value T, failed func(error)) <-chan struct{} {
	text, err := f.encode(value)
	if err != nil {
		return w.add("", func() { failed(saveError(f.Path, err)) })
	}
	return w.add(f.Path, func() {
		write := w.Replace
		if write == nil {
			write = Replace
		}
		if err := write(f.Path, text); err != nil {
			failed(saveError(f.Path, err))
		}
	})
}

// AfterSaves calls f, from another goroutine, when every save that has been asked for
// so far is over. Such calls keep their order, and later saves wait for them.
func (w *Writer) AfterSaves(f func()) { w.add("", f) }

// Flush returns when every save that has been asked for so far is over.
func (w *Writer) Flush() { <-w.add("", func() {}) }

func (w *Writer) add(path string, run func()) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.IndexFunc(w.queue, func(s *step) bool { return s.path == path }); i >= 0 && path != "" {
		w.queue[i].run = run
		return w.queue[i].done
	}
	s := &step{path: path, run: run, done: make(chan struct{})}
	if w.queue = append(w.queue, s); !w.writing {
		w.writing = true
		go w.drain()
	}
	return s.done
}

func (w *Writer) drain() {
	for s := w.next(); s != nil; s = w.next() {
		s.run()
		close(s.done)
	}
}

func (w *Writer) next() (s *step) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.writing = len(w.queue) > 0; w.writing {
		s, w.queue = w.queue[0], w.queue[1:]
	}
	return s
}
