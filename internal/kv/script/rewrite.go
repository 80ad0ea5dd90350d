package script

import (
	"slices"
	"strconv"

	"github.com/yuin/gopher-lua/ast"
)

// The globals that rewritten code calls. They are not identifiers, so no local can hide them.
const (
	// concatName takes the operands of a chain of "..".
	concatName = "(concat)"
	// setName takes a table, a key and a value.
	setName = "(set)"
	// madeName returns the new table or function that it is given.
	madeName = "(made)"
	// keyName returns the key of a constructor's field.
	keyName = "(key)"
	// numberName converts a bound of a for loop, where the interpreter would refuse a string.
	numberName = "(number)"
)

// maxSyntaxDepth bounds the recursion of the rewriter, and of the compiler after it.
const maxSyntaxDepth = 1000

// rewriter turns concatenations, stores into tables, and the making of tables and functions into calls
// that count their memory. It panics on a source that nests too deeply.
type rewriter struct{ depth int }

func (r *rewriter) enter() (leave func()) {
	if r.depth++; r.depth > maxSyntaxDepth {
		panic("chunk has too many syntax levels")
	}
	return func() { r.depth-- }
}

func placed[Node ast.PositionHolder](node Node, at ast.PositionHolder) Node {
	node.SetLine(at.Line())
	node.SetLastLine(at.LastLine())
	return node
}

func callOf(name string, at ast.PositionHolder, args ...ast.Expr) ast.Expr {
	for _, arg := range args {
		// An operand is one value, even where a call in its place would give several.
		switch arg := arg.(type) {
		case *ast.FuncCallExpr:
			arg.AdjustRet = true
		case *ast.Comma3Expr:
			arg.AdjustRet = true
		}
	}
	return placed(&ast.FuncCallExpr{Func: placed(&ast.IdentExpr{Value: name}, at), Args: args, AdjustRet: true}, at)
}

func callStatement(name string, at ast.PositionHolder, args ...ast.Expr) ast.Stmt {
	call := callOf(name, at, args...).(*ast.FuncCallExpr)
	call.AdjustRet = false
	return placed(&ast.FuncCallStmt{Expr: call}, at)
}

func (r *rewriter) block(statements []ast.Stmt) (rewritten []ast.Stmt) {
	defer r.enter()()
	for _, statement := range statements {
		local, ok := statement.(*ast.LocalAssignStmt)
		if ok && len(local.Names) == 1 && len(local.Exprs) == 1 {
			// The compiler knows "local function" by this shape, and lets the function call itself.
			if function, ok := local.Exprs[0].(*ast.FunctionExpr); ok {
				function.Stmts = r.block(function.Stmts)
				made := callStatement(madeName, local, placed(&ast.IdentExpr{Value: local.Names[0]}, local))
				rewritten = append(rewritten, local, made)
				continue
			}
		}
		rewritten = append(rewritten, r.statement(statement))
	}
	return rewritten
}

func (r *rewriter) statement(statement ast.Stmt) ast.Stmt {
	switch s := statement.(type) {
	case *ast.AssignStmt:
		return r.assignment(s)
	case *ast.FuncDefStmt:
		target := s.Name.Func
		if target == nil {
			target = placed(&ast.AttrGetExpr{Object: s.Name.Receiver, Key: placed(&ast.StringExpr{Value: s.Name.Method}, s)}, s)
			s.Func.ParList.Names = slices.Insert(s.Func.ParList.Names, 0, "self")
		}
		return r.assignment(placed(&ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{s.Func}}, s))
	case *ast.LocalAssignStmt:
		r.all(s.Exprs)
	case *ast.FuncCallStmt:
		r.each(&s.Expr)
	case *ast.DoBlockStmt:
		s.Stmts = r.block(s.Stmts)
	case *ast.WhileStmt:
		r.each(&s.Condition)
		s.Stmts = r.block(s.Stmts)
	case *ast.RepeatStmt:
		r.each(&s.Condition)
		s.Stmts = r.block(s.Stmts)
	case *ast.IfStmt:
		r.each(&s.Condition)
		s.Then, s.Else = r.block(s.Then), r.block(s.Else)
	case *ast.NumberForStmt:
		for _, bound := range []*ast.Expr{&s.Init, &s.Limit, &s.Step} {
			if *bound != nil {
				*bound = callOf(numberName, s, r.expression(*bound))
			}
		}
		s.Stmts = r.block(s.Stmts)
	case *ast.GenericForStmt:
		r.all(s.Exprs)
		s.Stmts = r.block(s.Stmts)
	case *ast.ReturnStmt:
		r.all(s.Exprs)
	}
	return statement
}

// assignment evaluates everything into temporaries before it stores anything, as Lua does.
func (r *rewriter) assignment(s *ast.AssignStmt) ast.Stmt {
	r.all(s.Lhs)
	r.all(s.Rhs)
	if len(s.Lhs) == 1 {
		field, isField := s.Lhs[0].(*ast.AttrGetExpr)
		if !isField {
			return s
		}
		if len(s.Rhs) == 1 {
			return callStatement(setName, s, field.Object, field.Key, s.Rhs[0])
		}
	}
	var evaluations, stores []ast.Stmt
	temporaries := 0
	evaluate := func(count int, values ...ast.Expr) (names []ast.Expr) {
		local := placed(&ast.LocalAssignStmt{Exprs: values}, s)
		for range count {
			temporaries++
			name := "(" + strconv.Itoa(temporaries) + ")"
			local.Names, names = append(local.Names, name), append(names, placed(&ast.IdentExpr{Value: name}, s))
		}
		evaluations = append(evaluations, local)
		return names
	}
	places := make([][]ast.Expr, len(s.Lhs))
	for i, target := range s.Lhs {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			places[i] = evaluate(2, field.Object, field.Key)
		}
	}
	for i, value := range slices.Backward(evaluate(len(s.Lhs), s.Rhs...)) {
		if places[i] != nil {
			stores = append(stores, callStatement(setName, s, append(places[i], value)...))
		} else {
			stores = append(stores, placed(&ast.AssignStmt{Lhs: s.Lhs[i : i+1], Rhs: []ast.Expr{value}}, s))
		}
	}
	return placed(&ast.DoBlockStmt{Stmts: append(evaluations, stores...)}, s)
}

func (r *rewriter) all(expressions []ast.Expr) {
	for i := range expressions {
		r.each(&expressions[i])
	}
}

func (r *rewriter) each(expressions ...*ast.Expr) {
	for _, e := range expressions {
		if *e != nil {
			*e = r.expression(*e)
		}
	}
}

func (r *rewriter) expression(expression ast.Expr) ast.Expr {
	defer r.enter()()
	switch e := expression.(type) {
	case *ast.StringConcatOpExpr:
		operands := []ast.Expr{e}
		for link, more := e, true; more; link, more = link.Rhs.(*ast.StringConcatOpExpr) {
			operands = append(operands[:len(operands)-1], link.Lhs, link.Rhs)
		}
		r.all(operands)
		return callOf(concatName, e, operands...)
	case *ast.TableExpr:
		for _, field := range e.Fields {
			r.each(&field.Key, &field.Value)
			if field.Key != nil {
				field.Key = callOf(keyName, e, field.Key)
			}
		}
		return callOf(madeName, e, e, placed(&ast.NumberExpr{Value: strconv.Itoa(len(e.Fields))}, e))
	case *ast.FunctionExpr:
		e.Stmts = r.block(e.Stmts)
		return callOf(madeName, e, e)
	case *ast.FuncCallExpr:
		r.each(&e.Func, &e.Receiver)
		r.all(e.Args)
	case *ast.AttrGetExpr:
		r.each(&e.Object, &e.Key)
	case *ast.LogicalOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.RelationalOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.ArithmeticOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.UnaryMinusOpExpr:
		r.each(&e.Expr)
	case *ast.UnaryNotOpExpr:
		r.each(&e.Expr)
	case *ast.UnaryLenOpExpr:
		r.each(&e.Expr)
	}
	return expression
}
