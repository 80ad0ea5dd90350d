package repocheck

import (
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"unicode"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// page is what a Markdown file offers and what it refers to.
type page struct {
	anchors map[string]bool
	links   []string
	// code has the text of its code spans and blocks.
	code []string
}

func parsePage(source []byte) page {
	p := page{anchors: map[string]bool{}}
	root := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	_ = ast.Walk(root, func(node ast.Node, entering bool) (ast.WalkStatus, error) { // The visitor returns no error.
		if !entering {
			return ast.WalkContinue, nil
		}
		switch node := node.(type) {
		case *ast.Heading:
			p.addAnchor(plainText(node, source))
		case *ast.Link:
			p.links = append(p.links, string(node.Destination))
		case *ast.Image:
			p.links = append(p.links, string(node.Destination))
		case *ast.CodeSpan:
			p.code = append(p.code, plainText(node, source))
		case *ast.CodeBlock, *ast.FencedCodeBlock:
			p.code = append(p.code, string(node.Lines().Value(source)))
		}
		return ast.WalkContinue, nil
	})
	return p
}

func plainText(node ast.Node, source []byte) string {
	if leaf, ok := node.(*ast.Text); ok {
		return string(leaf.Value(source))
	}
	var joined strings.Builder
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		joined.WriteString(plainText(child, source))
	}
	return joined.String()
}

// addAnchor names a heading as GitHub does.
func (p page) addAnchor(heading string) {
	base := strings.Map(func(r rune) rune {
		switch {
		case r == ' ':
			return '-'
		case r == '-' || r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r):
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
	anchor := base
	for repeat := 1; p.anchors[anchor]; repeat++ {
		anchor = fmt.Sprint(base, "-", repeat)
	}
	p.anchors[anchor] = true
}

var (
	// sourcePath matches a path that starts at one of the repository's top directories.
	sourcePath = regexp.MustCompile(`(?:^|[\s"'(=]|partitioned-paxos/ppaxos/)(?:\./)?` +
		`((?:\.ci|bench|cluster|cmd|docs|dpdk|e2e|examples|internal|p4|packaging|packet|proposer|replica|scripts|swpipeline)/[\w@.*/-]*)`)
	// mentionedPage matches a page that a comment or a message sends its reader to.
	mentionedPage = regexp.MustCompile(`\bdocs/[\w-]+\.md(?:#[\w-]+)?`)
	// tutorialFiles are made by the tutorial's reader.
	tutorialFiles = regexp.MustCompile(`^cluster/run/`)
)

// manual is the repository's files, with the Markdown ones parsed.
type manual struct {
	files fs.FS
	pages map[string]page
}

// deadReferences returns every link, anchor and path of the repository that leads nowhere, and every page
// of docs/ that the index leaves out.
func deadReferences(t *testing.T, files fs.FS, names []string) (dead []string) {
	m, mentions := manual{files, map[string]page{}}, map[string][]string{}
	for _, name := range names {
		source, err := fs.ReadFile(files, name)
		testbed.Must(t, err)
		if path.Ext(name) == ".md" {
			m.pages[name] = parsePage(source)
		} else if !strings.HasSuffix(name, "_test.go") {
			mentions[name] = mentionedPage.FindAllString(string(source), -1)
		}
	}
	check := func(name, reference string, exists bool) {
		if !exists {
			dead = append(dead, name+": "+reference)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.pages)) {
		for _, link := range m.pages[name].links {
			check(name, link, m.resolves(name, link))
		}
		for _, found := range sourcePath.FindAllStringSubmatch(strings.Join(m.pages[name].code, "\n"), -1) {
			check(name, found[1], m.hasPath(found[1]) || tutorialFiles.MatchString(found[1]))
		}
		if dir, file := path.Split(name); dir == "docs/" && file != "README.md" {
			check("docs/README.md", "no link to "+file, slices.Contains(m.pages["docs/README.md"].links, file))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(mentions)) {
		for _, mention := range mentions[name] {
			check(name, mention, m.resolves(".", mention))
		}
	}
	return dead
}

// resolves follows no link that leaves the repository.
func (m manual) resolves(from, link string) bool {
	target, err := url.Parse(link)
	if err != nil || target.IsAbs() {
		return err == nil
	}
	file := from
	if target.Path != "" {
		file = path.Join(path.Dir(from), target.Path)
	}
	_, err = fs.Stat(m.files, file)
	return err == nil && (target.Fragment == "" || m.pages[file].anchors[target.Fragment])
}

// hasPath takes a file, a directory, a pattern of the shell or of go, or a package with one of its names.
func (m manual) hasPath(name string) bool {
	name = strings.TrimRight(name, "./")
	if dot := strings.LastIndex(name, "."); dot > 0 && unicode.IsUpper(rune(name[dot+1])) {
		name = name[:dot]
	}
	matches, _ := fs.Glob(m.files, name) // sourcePath lets no malformed pattern pass.
	return len(matches) > 0
}

func TestTheDocsNameOnlyWhatExists(t *testing.T) {
	root := testbed.Root(t)
	listed := testbed.MustExec(t, "git", "-C", root, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
	files := os.DirFS(root)
	names := slices.DeleteFunc(strings.Split(listed, "\x00"), func(name string) bool {
		info, err := fs.Stat(files, name)
		return err != nil || info.IsDir()
	})
	if !slices.Contains(names, "docs/README.md") {
		t.Fatalf("git lists no index among %d files", len(names))
	}
	for _, reference := range deadReferences(t, files, names) {
		t.Errorf("dead reference in %s", reference)
	}
}

func TestEachKindOfDeadReferenceIsFound(t *testing.T) {
	files := fstest.MapFS{
		"docs/README.md": {Data: []byte("[a](a.md) [sound](a.md#the-ring_size-key) [far](https://example.com/x) [gone](b.md) ![gone](b.svg)")},
		"docs/a.md": {Data: []byte("# The `ring_size` key!\n\n[sound](#the-ring_size-key) [gone](#other)\n\n" +
			"| x |\n|---|\n| `cmd/main.go` `cmd/*.go` `cmd/old.go` |\n\n```sh\n# no heading\ngo test ./cmd/... ./internal/old\n```\n[gone](#no-heading)")},
		"docs/c.md":   {},
		"cmd/main.go": {Data: []byte("// See docs/a.md, and docs/a.md#moved.")},
	}
	want := []string{
		"docs/README.md: b.md", "docs/README.md: b.svg", "docs/a.md: #other", "docs/a.md: #no-heading", "docs/a.md: cmd/old.go",
		"docs/a.md: internal/old", "docs/README.md: no link to c.md", "cmd/main.go: docs/a.md#moved",
	}
	if got := deadReferences(t, files, slices.Collect(maps.Keys(files))); !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}
